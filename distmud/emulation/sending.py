"""The terminals' side of a block: what they send, what each satellite gets, and the bounds to judge it by."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.framing import CodedFraming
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
    """One block, as sent and as received."""

    symbols: Array  # (T, K)
    received: ComplexArray  # (J, N, T), with pilots if there are any; or time samples, (J, 1, length)
    senders: BoolArray | None = None  # with a code, as the next is
    payloads: Array | None = None  # (K, bytes)

    def samples_of(self, satellite: int) -> ComplexArray | None:
        """None in a network."""
        return self.received[satellite] if len(self.received) else None


class _Streams(NamedTuple):
    """By stream of symbols."""

    users: IntArray
    resources: IntArray
    weights: ComplexArray
    symbols: ComplexArray


def packets_of_frame(
    seed: int, number: int, framing: CodedFraming, count: int, activity: float
) -> tuple[BoolArray, Array]:
    """Who sends, and every terminal's payload."""
    stream = generator(seed, Stream.PACKETS, number)
    senders = stream.random(count) < activity
    return senders, framing.payloads(stream.integers(256, size=(count, framing.payload_bytes), dtype=np.uint8))


def score_alone(bound: Tally, framing: CodedFraming, llrs: Array, payloads: Array, senders: BoolArray) -> None:
    """`llrs` are those that the senders would have with no other on the air."""
    users = senders.nonzero()[0]
    words = np.zeros_like(payloads)
    passed = np.zeros_like(senders)
    words[users], passed[users] = framing.decode_once(users, llrs)
    right = bound.score_frame(framing.symbols, words, passed, payloads, senders)
    bound.false_packets += int((passed & ~right).sum())


class Sender:
    """`channel` and `air` are the truth, which the view may not hold. Any block can be made again alone."""

    def __init__(self, view: View, channel: ComplexArray, air: Air | None) -> None:
        self._view = view
        self._channel = channel
        self._air = air
        self._seed = view.scenario.run.seed
        self._split = as_signatures(view.codebook)
        self._resources = occupied(view.codebook)
        self._amplitudes = np.sqrt(energies(view.codebook))

    @functools.cached_property
    def _aligned(self) -> Transmitter:
        return Transmitter(self._view.codebook, self._channel, self._seed)

    def block(self, number: int, symbols: int, bound: Tally) -> Sent:
        """Adds to `bound` what each user would lose with no other on the air."""
        if coded(self._view.scenario):
            return self._frame(number, bound)
        sent, received, alone = self._aligned.block(number, symbols)
        bound.score(alone, sent)
        return Sent(sent, self._on_air(number, np.arange(sent.shape[1]), sent.T) if self._air else received)

    def _frame(self, number: int, bound: Tally) -> Sent:
        view = self._view
        framing = view.coded_framing
        count = len(view.codebook)
        senders, payloads = packets_of_frame(self._seed, number, framing, count, view.scenario.terminals.activity)
        users = senders.nonzero()[0]
        symbols = np.zeros((framing.symbols, count), np.uint8)
        symbols[:, users] = framing.symbols_of(users, payloads[users]).T

        # Silent terminals cost nothing. With none sending, one stands in for the noise's sake.
        listed = users if len(users) else np.arange(1)
        aligned = Transmitter(view.codebook[listed], self._channel[:, listed], self._seed)
        received, llrs_alone = aligned.carry(number, symbols[:, listed], senders[listed])
        if self._air or view.knowledge:
            received = self._on_air(number, users, symbols.T[users])
        score_alone(bound, framing, llrs_alone[: len(users)], payloads, senders)
        gains = self._channel[:, users] * self._amplitudes[:, users, None]
        bound.outages += outages(gains, framing.payload_bits / framing.symbols, self._split is not None)
        return Sent(symbols, received, senders, payloads)

    def _on_air(self, number: int, users: IntArray, symbols: Array) -> ComplexArray:
        """These users send (users, T) data symbols, with pilots among them if there are any."""
        streams = self._streams(users, symbols)
        count, _, satellites = self._channel.shape
        length = streams.symbols.shape[1]
        noise = generator(self._seed, Stream.TIME_NOISE, number)
        if self._air is None:
            received = unit_noise(noise, satellites, count, length)
            for user, resources, weights, values in zip(*streams, strict=True):
                received[:, resources] += (self._channel[resources, user].T * weights)[:, :, None] * values
            return received
        samples = ofdm.time_samples(self._air, self._channel, *streams)
        samples += unit_noise(noise, *samples.shape)
        if self._view.knowledge and self._view.knowledge.air:
            return samples[:, None]
        return ofdm.aligned_fft(self._air, samples, count, length)

    def _streams(self, users: IntArray, symbols: Array) -> _Streams:
        """A signature spreads one stream over a user's REs. Any other codebook has a stream for each."""
        resources = self._resources[users]
        pilots = self._view.pilots(symbols.shape[1])
        length = symbols.shape[1] + len(pilots.places)
        if self._split:
            signatures, points = self._split
            values = np.empty((len(users), length), np.complex64)
            values[:, pilots.data_places] = points[users[:, None], symbols]
            values[:, pilots.places] = pilots.values[users]
            return _Streams(users, resources, signatures[users[:, None], resources], values)
        owners = np.repeat(users, resources.shape[1])
        each = resources.reshape(-1, 1)
        values = np.zeros((len(owners), length), np.complex64)
        values[:, pilots.data_places] = self._view.codebook[
            owners[:, None], symbols.repeat(resources.shape[1], 0), each
        ]
        return _Streams(owners, each, np.ones(each.shape, complex), values)
