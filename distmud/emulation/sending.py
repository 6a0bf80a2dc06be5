"""The terminals' side of a block: what they send, what each satellite gets, and the bounds to judge it by."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.emulation.tally import Tally
from distmud.radio import ofdm
from distmud.radio.bound import outages
from distmud.radio.codebooks import as_signatures, energies, occupied
from distmud.radio.offsets import Air
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import Transmitter, unit_noise
from distmud.receivers.view import View
from distmud.scenario.settings import coded


class Sent(NamedTuple):
    symbols: Array  # (T, K)
    received: ComplexArray  # (J, N, T), with pilots if there are any; or time samples, (J, 1, length)
    senders: BoolArray | None = None  # with a code, as the next is
    payloads: Array | None = None  # (K, bytes)


class Sender:
    """`channel` and `air` are the truth, which the view may not hold. Any block can be made again alone."""

    def __init__(self, view: View, channel: ComplexArray, air: Air | None) -> None:
        self._view = view
        self._channel = channel
        self._air = air
        self._seed = view.scenario.run.seed
        self._aligned = Transmitter(view.codebook, channel, self._seed)
        self._split = as_signatures(view.codebook)
        self._resources = occupied(view.codebook)
        self._amplitudes = np.sqrt(energies(view.codebook))

    def block(self, number: int, symbols: int, bound: Tally) -> Sent:
        """Adds to `bound` what each user would lose with no other on the air."""
        if coded(self._view.scenario):
            return self._frame(number, bound)
        sent, received, alone = self._aligned.block(number, symbols)
        bound.score(alone, sent)
        return Sent(sent, self._on_air(number, sent, np.arange(sent.shape[1])) if self._air else received)

    def _frame(self, number: int, bound: Tally) -> Sent:
        view = self._view
        framing = view.coded_framing
        count = len(view.codebook)
        stream = generator(self._seed, Stream.PACKETS, number)
        senders = stream.random(count) < view.scenario.terminals.activity
        payloads = framing.payloads(stream.integers(256, size=(count, framing.payload_bytes), dtype=np.uint8))
        symbols = framing.symbols_of(np.arange(count), payloads).T
        users = senders.nonzero()[0]
        received, llrs_alone = self._aligned.carry(number, symbols, senders)
        if self._air or view.knowledge:
            received = self._on_air(number, symbols, users)

        words = np.zeros_like(payloads)
        passed = np.zeros_like(senders)
        words[users], passed[users] = framing.decode_once(users, llrs_alone[users])
        right = bound.score_frame(framing.symbols, words, passed, payloads, senders)
        bound.false_packets += int((passed & ~right).sum())
        gains = self._channel[:, users] * self._amplitudes[:, users, None]
        bound.outages += outages(gains, framing.payload_bits / framing.symbols, self._split is not None)
        return Sent(symbols, received, senders, payloads)

    def _on_air(self, number: int, symbols: Array, users: Array) -> ComplexArray:
        view = self._view
        air = self._air
        resources = self._resources[users]
        pilots = view.pilots(len(symbols))
        count, _, satellites = self._channel.shape
        grid = np.zeros((len(users), len(symbols) + len(pilots.places), resources.shape[1]), np.complex64)
        grid[:, pilots.data_places] = view.codebook[users[:, None, None], symbols.T[users, :, None], resources[:, None]]
        if self._split and len(pilots.places):
            grid[:, pilots.places] = pilots.values[users, :, None] * self._split[0][users[:, None], resources][:, None]
        stream = generator(self._seed, Stream.TIME_NOISE, number)
        if air is None:
            received = unit_noise(stream, satellites, count, grid.shape[1])
            for user, own, values in zip(users, resources, grid, strict=True):
                received[:, own] += self._channel[own, user].T[:, :, None] * values.T
            return received
        samples = ofdm.time_samples(air, self._channel, users, resources, grid)
        samples += unit_noise(stream, *samples.shape)
        if view.knowledge and view.knowledge.air:
            return samples[:, None]
        return ofdm.aligned_fft(air, samples, count, grid.shape[1])
