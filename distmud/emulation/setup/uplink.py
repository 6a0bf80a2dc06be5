"""The terminals' side: what they send, what each satellite gets of it, and the bounds to judge a receiver by."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from distmud.coding.framing import CodedFraming
from distmud.emulation.scoring.tally import Tally
from distmud.emulation.setup.received_signal import ReceivedSignal, Streams, packets_of_frame
from distmud.radio.bound import most_delivered
from distmud.radio.codebooks import as_signatures, occupied, symbol_bits
from distmud.radio.sky import Sky
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import Transmitter, unit_noise
from distmud.receivers.view import framing_for
from distmud.scenario.settings import Scenario, coded, has_pilots, tracks_packets

_SENDERS_AT_ONCE = 256


class Sent(NamedTuple):
    """One block."""

    symbols: Array  # (T, K), or with a code (T, 0)
    senders: BoolArray | None = None  # with a code, as the next is
    payloads: Array | None = None  # (K, bytes)


class Uplink:
    """The truth, which the receivers' views may not hold. Any block can be made again alone."""

    def __init__(self, scenario: Scenario, codebook: ComplexArray, sky: Sky, members: tuple[int, ...]) -> None:
        self._scenario = scenario
        self._codebook = codebook
        self._sky = sky
        self._is_of_use = np.isin(sky.paths.satellite, members) & sky.paths.is_high
        self._spreading = as_signatures(codebook)
        self._resources = occupied(codebook)

    def signal_at(self, satellite: int) -> ReceivedSignal:
        streams = self._streams(satellite)
        return ReceivedSignal(self._scenario, satellite, len(self._codebook), self._sky.resource_count, streams)

    def block(self, number: int, symbols: int, bound: Tally) -> Sent:
        """Adds to `bound` what each user would lose with no other on the air."""
        scenario = self._scenario
        if not coded(scenario):
            sent, _, alone = self._aligned.block(number, symbols)
            bound.score(alone, sent)
            return Sent(sent)
        count, order, _ = self._codebook.shape
        framing = framing_for(scenario, count, order)
        senders, payloads = packets_of_frame(scenario.run.seed, number, framing, count, scenario.terminals.activity)
        words = np.zeros_like(payloads)
        passed = np.zeros_like(senders)
        for users, llrs in self._llrs_alone(number, framing, np.flatnonzero(senders), payloads):
            words[users], passed[users] = framing.decode_once(users, llrs)
        right = bound.score_frame(framing.symbols, words, passed, payloads, senders)
        bound.false_packets += int((passed & ~right).sum())
        bound.outages += int(senders.sum()) - self._most_delivered(senders, framing.payload_bits / framing.symbols)
        return Sent(np.empty((symbols, 0), np.uint8), senders, payloads)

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
        air = sky.alignment.true.of_paths(paths, satellite) if sky.alignment else None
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

    def _llrs_alone(
        self, number: int, framing: CodedFraming, users: IntArray, payloads: Array
    ) -> Iterator[tuple[IntArray, Array]]:
        """An aligned link's bound meets the receivers' own noise. Time samples have none that it could share."""
        seed = self._scenario.run.seed
        if not len(users):
            return
        if not (tracks_packets(self._scenario) and self._spreading):
            transmitter = Transmitter(self._codebook[users], self._channel[:, users], seed)
            yield users, transmitter.carry(number, framing.symbols_of(users, payloads[users]).T)[1]
            return
        noise = generator(seed, Stream.NOISE, number)
        snr = np.bincount(self._sky.paths.terminal, (np.abs(self._amplitudes) ** 2).sum(axis=1), len(payloads))
        for group in np.array_split(users, len(users) // _SENDERS_AT_ONCE + 1):
            points = self._spreading[1][group] * np.sqrt(snr[group, None])
            yield group, _llrs_in_noise(points.astype(np.complex64), framing.symbols_of(group, payloads[group]), noise)

    def _most_delivered(self, senders: BoolArray, bits_per_symbol: float) -> int:
        terminal, satellite, *_ = self._sky.paths
        sending = senders[terminal]
        resources = self._sky.resources[terminal[sending]]
        paths = self._amplitudes[sending], resources, terminal[sending], satellite[sending]
        return most_delivered(*paths, bits_per_symbol, self._spreading is not None)


def _llrs_in_noise(points: ComplexArray, symbols: Array, noise: np.random.Generator) -> FloatArray:
    """(users, bits, symbols), for (users, M) points over unit noise."""
    received = np.take_along_axis(points, symbols, axis=1) + unit_noise(noise, *symbols.shape)
    metrics = -(np.abs(received[:, None] - points[:, :, None]) ** 2)
    likelihoods = np.exp(np.maximum(metrics - metrics.max(axis=1, keepdims=True), -60))
    ones = symbol_bits(points.shape[1]).T == 1
    odds = [likelihoods[:, ~bit].sum(axis=1) / likelihoods[:, bit].sum(axis=1) for bit in ones]
    return np.asarray(np.log(np.stack(odds, axis=1)))
