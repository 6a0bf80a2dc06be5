"""Frames through a receiver in this process, over perfect links."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.errors import InputError
from distmud.receivers.architecture import architecture
from distmud.receivers.direct import exchange
from distmud.receivers.view import Job, View
from distmud.registry import RECEIVERS
from distmud.scenario.settings import coded
from distmud.simd import tiles
from distmud.simd.pool import Pool

_SURE = 80.0


class Decoded(NamedTuple):
    llrs: Array  # (T, K, log2 M)
    payloads: Array  # (K, bits)
    passed: BoolArray
    rounds: int


class Decoding:
    def __init__(self, method: str, view: View) -> None:
        if method not in RECEIVERS.built_in:
            raise InputError(f"detect cannot run {method!r}. Use distmud.run with engine='local'.")
        if coded(view.scenario):
            view = replace(view, homes=view.gains.sum(axis=0).argmax(axis=1))
        self._view, self._ways = view, [architecture(method, view) for _ in view.parts[0]]
        self._ways[0].require_alignment()
        self._ways[0].check()
        for index, way in enumerate(self._ways):
            way.prepare(index, Pool())

    def frame(self, samples: ComplexArray, symbols: int, senders: BoolArray | None = None) -> Decoded:
        """`samples` is (J, rows, length)."""
        link, job = self._view.framing(symbols), Job("", 0, symbols, self._view.parts[0], senders)
        receivers = {way.index: way.receiver(job) for way in self._ways}
        reactions = exchange(receivers, np.ascontiguousarray(samples, np.complex64))
        llrs, words = np.zeros((*link.shape, tiles.WIDTH), np.float32), link.empty_words()
        passed = np.zeros(link.users, bool)
        for users, payloads, loop, final in (delivery for reaction in reactions for delivery in reaction.deliveries):
            new = ~passed[users]
            users = users[new]
            words[users, : link.payload_bytes], passed[users] = payloads[new], final
            if not final:
                llrs[:, users] = loop.beliefs()[:, users].clip(-_SURE, _SURE)
        for receiver in receivers.values():
            receiver._release()
        bits = np.unpackbits(words, axis=1, count=link.payload_bits if link.coded else 0)
        if passed.any():
            link.write_signs(words, passed.nonzero()[0], llrs)
            llrs[:, passed] *= _SURE
        return Decoded(tiles.by_symbol(llrs, symbols), bits, passed, max(reaction.rounds for reaction in reactions))
