"""Frames through a receiver in this process, over perfect links."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmud.allocation.roles import dense_roles
from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.errors import InputError
from distmud.receivers.catalogue import architecture
from distmud.receivers.direct import exchange
from distmud.receivers.plugins import AlignedPlugin
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job, View
from distmud.registry import blamed_on_plugin
from distmud.scenario.settings import coded
from distmud.simd.pool import Pool

_SURE = 80.0


class Decoded(NamedTuple):
    """One frame's outcome."""

    llrs: Array  # (T, K, log2 M)
    payloads: Array  # (K, bits); with no code, no bits
    passed: BoolArray
    rounds: int


class Decoding:
    """Each terminal's home is the satellite that hears it best."""

    def __init__(self, method: str, view: View) -> None:
        if coded(view.scenario):
            homes = view.gains.sum(axis=0).argmax(axis=1)
            view = replace(view, homes=homes, roles=dense_roles(view.gains, view.matching), clusters=view.parts)
        chosen = architecture(method, view)
        if isinstance(chosen, AlignedPlugin):
            raise InputError(
                f"detect cannot run {method!r}. Base it on distmud.PacketReceiver, "
                "or use distmud.run with engine='local'."
            )
        chosen.check()
        self._method = method
        self._tick_s = chosen.tick_s
        self._view = view
        self._stations = {index: chosen.prepare(index) for index in view.satellites}
        self._pool = Pool()

    def frame(self, samples: ComplexArray, symbols: int, senders: BoolArray | None = None) -> Decoded:
        """`samples` is (J, rows, length)."""
        job = Job(self._method, 0, symbols, self._view.parts[0], senders, self._tick_s)
        with blamed_on_plugin(self._method, "in detect"):
            reactions = exchange(self._stations, job, np.ascontiguousarray(samples, np.complex64), self._pool)
        return self._gathered(reactions, symbols)

    def _gathered(self, reactions: list[Reaction], symbols: int) -> Decoded:
        view = self._view
        framing = view.framing(symbols)
        count = len(view.codebook)
        llrs = np.zeros((count, *framing.shape), np.float32)
        payloads = np.zeros((count, framing.payload_bytes), np.uint8)
        passed = np.zeros(count, bool)
        for reaction in reactions:
            for delivery in reaction.deliveries:
                is_open = ~passed[delivery.users]
                users = delivery.users[is_open]
                payloads[users] = delivery.values[is_open]
                passed[users] = delivery.final
                if not delivery.final:
                    llrs[users] = delivery.outcome.posterior(users).values.clip(-_SURE, _SURE)

        decoded = np.flatnonzero(passed)
        llrs[decoded] = _SURE * framing.signs(decoded, payloads[decoded])
        bits = np.unpackbits(payloads, axis=1, count=view.coded_framing.payload_bits if coded(view.scenario) else 0)
        rounds = max(reaction.rounds for reaction in reactions)
        return Decoded(llrs[:, :, :symbols].transpose(2, 0, 1), bits, passed, rounds)
