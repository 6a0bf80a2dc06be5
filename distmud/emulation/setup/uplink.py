"""What each satellite gets of the terminals' traffic, and the bounds to judge a receiver by."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from distmud.emulation.setup.received_signal import ReceivedSignal, Streams
from distmud.emulation.setup.traffic import Traffic
from distmud.radio.bound import most_delivered
from distmud.radio.codebooks import as_signatures, occupied, symbol_bits
from distmud.radio.sky import Sky
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import Transmitter, unit_noise
from distmud.scenario.settings import Scenario, has_pilots, tracks_packets

_SENDERS_AT_ONCE = 256


class Alone(NamedTuple):
    """A piece of one block's bounds: what some users would lose with no other on the air, or the outages."""

    users: IntArray
    words: Array  # (users, bytes) payloads, or without a code (T, K) symbols
    passed: BoolArray
    outages: int = 0


class Uplink:
    """The truth, which the receivers' views may not hold."""

    def __init__(
        self, scenario: Scenario, codebook: ComplexArray, sky: Sky, members: tuple[int, ...], traffic: Traffic
    ) -> None:
        self._scenario = scenario
        self._codebook = codebook
        self._sky = sky
        self._traffic = traffic
        self._is_of_use = np.isin(sky.paths.satellite, members) & sky.paths.is_high
        self._spreading = (
            (np.ones((len(codebook), 1), complex), codebook[:, :, 0]) if sky.cells else as_signatures(codebook)
        )
        self._resources = occupied(codebook)

    def signal_at(self, satellite: int) -> ReceivedSignal:
        return ReceivedSignal(
            self._scenario, satellite, self._traffic, self._sky.resource_count, self._streams(satellite)
        )

    def alone(self, number: int, symbols: int, piece: int) -> Alone:
        """Any process can work out any of a block's `pieces_of_bounds`. With a code, piece 0 is the outages."""
        _, senders, payloads = self._traffic.sent(number, symbols)
        framing = self._traffic.framing
        nobody = np.empty(0, np.int64)
        if framing is None or senders is None or payloads is None:
            return Alone(nobody, self._aligned.block(number, symbols).interference_free, nobody > 0)
        if piece == 0:
            delivered = self._most_delivered(senders, framing.payload_bits / framing.symbols)
            return Alone(nobody, payloads[:0], nobody > 0, int(senders.sum()) - delivered)
        users = np.array_split(np.flatnonzero(senders), pieces_of_bounds(self._scenario, senders) - 1)[piece - 1]
        if not len(users):
            return Alone(nobody, payloads[:0], nobody > 0)
        llrs = self._llrs_alone(number, piece, users, framing.symbols_of(users, payloads[users]))
        return Alone(users, *framing.decode_once(users, llrs))

    def _streams(self, satellite: int) -> Streams:
        sky = self._sky
        paths = sky.paths_by_satellite[satellite]
        terminal = sky.paths.terminal[paths]
        resources = self._resources[terminal]
        columns = (sky.resources[terminal][:, None] == resources[:, :, None]).argmax(axis=2)
        channel: Array = np.take_along_axis(sky.paths.channel[paths], columns, axis=1)
        # Signatures match a codebook from a file only nearly, so they serve only where receivers need them.
        if self._spreading and (sky.alignment or has_pilots(self._scenario)):
            signatures, points = self._spreading
            gains = channel * signatures[terminal[:, None], resources]
            points = points[terminal]
        else:
            paths = paths.repeat(resources.shape[1])
            terminal = sky.paths.terminal[paths]
            resources = resources.reshape(-1, 1)
            gains = np.asarray(channel.reshape(-1, 1))
            points = self._codebook[terminal, :, resources[:, 0]]
        air = sky.alignment.true.of_paths(paths, terminal, satellite) if sky.alignment else None
        return Streams(terminal, resources, gains, points.astype(np.complex64), air)

    @functools.cached_property
    def _channel(self) -> ComplexArray:
        """(N, K, J)."""
        return self._sky.whole.by_resource(self._sky.paths.channel * self._is_of_use[:, None])

    @functools.cached_property
    def _aligned(self) -> Transmitter:
        return Transmitter(self._codebook, self._channel, self._scenario.run.seed)

    @functools.cached_property
    def _amplitudes(self) -> ComplexArray:
        """(paths, W), of the paths that a receiver could use."""
        energies = self._sky.path_energies(self._codebook) * self._is_of_use[:, None]
        return np.asarray(self._sky.paths.channel * np.sqrt(energies))

    @functools.cached_property
    def _snrs(self) -> FloatArray:
        """By terminal, over all those paths."""
        by_path = (np.abs(self._amplitudes) ** 2).sum(axis=1)
        return np.bincount(self._sky.paths.terminal, by_path, len(self._codebook)).astype(float)

    def _llrs_alone(self, number: int, piece: int, users: IntArray, symbols: Array) -> Array:
        """An aligned link's bound meets the receivers' own noise. Time samples have none that it could share."""
        seed = self._scenario.run.seed
        if not (tracks_packets(self._scenario) and self._spreading):
            return Transmitter(self._codebook[users], self._channel[:, users], seed).carry(number, symbols.T)[1]
        noise = generator(seed, Stream.NOISE, number, *[piece] * (piece > 1))
        points = self._spreading[1][users] * np.sqrt(self._snrs[users, None])
        return _llrs_in_noise(points.astype(np.complex64), symbols, noise)

    def _most_delivered(self, senders: BoolArray, bits_per_symbol: float) -> int:
        terminal, satellite, *_ = self._sky.paths
        sending = senders[terminal]
        resources = self._sky.resources[terminal[sending]]
        paths = self._amplitudes[sending], resources, terminal[sending], satellite[sending]
        return most_delivered(*paths, bits_per_symbol, self._spreading is not None, jointly=not self._sky.cells)


def pieces_of_bounds(scenario: Scenario, senders: BoolArray | None) -> int:
    if senders is None:
        return 1
    return 2 + int(senders.sum()) // _SENDERS_AT_ONCE * tracks_packets(scenario)


def _llrs_in_noise(points: ComplexArray, symbols: Array, noise: np.random.Generator) -> FloatArray:
    """(users, bits, symbols), for (users, M) points over unit noise."""
    received = np.take_along_axis(points, symbols, axis=1) + unit_noise(noise, *symbols.shape)
    metrics = -(np.abs(received[:, None] - points[:, :, None]) ** 2)
    likelihoods = np.exp(np.maximum(metrics - metrics.max(axis=1, keepdims=True), -60))
    ones = symbol_bits(points.shape[1]).T == 1
    odds = [likelihoods[:, ~bit].sum(axis=1) / likelihoods[:, bit].sum(axis=1) for bit in ones]
    return np.asarray(np.log(np.stack(odds, axis=1)))
