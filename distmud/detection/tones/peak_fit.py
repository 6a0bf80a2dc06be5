"""From a peak of another cell's pilots to that device's tone.

The pilots give its start, its Doppler rate and its phase from slot to slot. That leaves its frequency within a slot
open, and they could be another cell's. The data symbols settle both: the code sends each bit several times, and those
agree only at the right frequency and under the right scrambler.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.detection.tones.aliases import log_cosh
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import DOPPLER_RATE, FREQUENCY, START, ToneLayout
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT, pilot_symbol

_ALIASES = np.arange(-4, 5)  # times the pilots' rate. They reach beyond a channel of the scan
_SLIPS = np.arange(-4, 5) / 4  # the same: by how much the frequency within a slot may differ from the best alias
_NEWTON_STEPS = 2
_MOST_STEP = 0.3  # cycles

# Takes the peaks' numbers and their (peaks, bits, symbols) LLRs, and adds up those of each code bit.
Combine = Callable[[IntArray, Array], Array]


class Fitted(NamedTuple):
    """By peak."""

    tones: FloatArray
    power: FloatArray
    slip: FloatArray  # the frequency within a slot, less the tone's
    agreement: FloatArray  # the log-likelihood that the repeats of each bit are the same bit


class PeakFit:
    """For a residual of one branch. `pilots` are by peak."""

    def __init__(self, layout: ToneLayout, residual: ToneResidual, pilots: ComplexArray) -> None:
        self._layout = layout
        self._residual = residual
        self._pilots = pilots
        self._pilot_rate = 1 / layout.frame.slot_samples
        self._first_slots = np.array([segment.first_slot for segment in layout.segments])
        self._slot_counts = np.array([segment.slots for segment in layout.segments])

    def fit(self, peaks: FloatArray, combine: Combine) -> Fitted:
        """`peaks` are (peaks, 5) tones with no subcarrier."""
        tones = peaks.copy()
        tones[:, FREQUENCY] += self._strongest_alias(tones)
        tones[:, START] += self._delay(tones)
        for _ in range(_NEWTON_STEPS):
            frequency_step, rate_step = self._newton_steps(tones)
            tones[:, FREQUENCY] += frequency_step
            tones[:, DOPPLER_RATE] += rate_step

        evidence, power = self._evidence(tones)
        numbers = np.arange(len(tones))
        likelihoods = np.empty((len(tones), len(_SLIPS)))
        for column, slip in enumerate(_SLIPS):
            llrs = self._llrs(evidence, np.full(len(tones), slip))
            likelihoods[:, column] = self._likelihood(combine(numbers, llrs))
        slips = _peak_of(likelihoods, _SLIPS)
        llrs = self._llrs(evidence, slips)
        agreement = self._likelihood(combine(numbers, llrs)) - self._likelihood(llrs.reshape(len(tones), -1))
        return Fitted(tones, power, slips * self._pilot_rate, agreement)

    def _strongest_alias(self, tones: FloatArray) -> FloatArray:
        shifts = _ALIASES.astype(np.float64) * self._pilot_rate
        return np.asarray(shifts[self._pilot_powers(tones, FREQUENCY, shifts).argmax(axis=1)])

    def _delay(self, tones: FloatArray) -> FloatArray:
        """By an early and a late gate."""
        symbol = float(np.diff(self._layout.frame.symbol_edges)[1])
        gate = symbol / 3
        early, late = np.sqrt(self._pilot_powers(tones, START, np.array([-gate, gate]))).T
        return np.asarray(((late - early) / (late + early) * (symbol - gate)).clip(-gate, gate))

    def _pilot_powers(self, tones: FloatArray, column: int, shifts: FloatArray) -> FloatArray:
        """(peaks, shifts): the signal's own, with each shift added to that column of its tone."""
        shifted = tones[:, None].repeat(len(shifts), axis=1)
        shifted[..., column] += shifts
        outputs = self._residual.matched(self._layout, shifted, 0, pilots_only=True)
        return self._signal_power(outputs * self._pilots[:, None].conj())

    def _signal_power(self, on_pilots: ComplexArray) -> FloatArray:
        """From (..., slots) outputs with the pilots taken out. It is the mean product of two in one segment."""
        sums = np.add.reduceat(on_pilots, self._first_slots, axis=-1)
        products = np.square(np.abs(sums)).sum(axis=-1) - np.square(np.abs(on_pilots)).sum(axis=-1)
        pairs = int((self._slot_counts * (self._slot_counts - 1)).sum())
        return np.asarray((products / pairs).clip(1e-10), float)

    def _newton_steps(self, tones: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the frequency and its rate: a straight line through each segment's own step."""
        layout = self._layout
        lanes = layout.grid.by_lane[layout.pilot_items % layout.stream_shape[2]]
        on_pilots = self._residual.matched(layout, tones, 0, pilots_only=True) * self._pilots.conj()
        gains = np.add.reduceat(on_pilots, self._first_slots, axis=1) / self._slot_counts
        slopes = np.add.reduceat(on_pilots * lanes["from_middle"], self._first_slots, axis=1)
        moments = np.add.reduceat(lanes["from_middle"] ** 2, self._first_slots)
        power = np.square(np.abs(gains)).mean(axis=1, keepdims=True) + 1e-20
        most = _MOST_STEP * layout.grid.cycle
        steps = ((gains.conj() * slopes).imag / (2 * math.pi * power * moments + 1e-30)).clip(-most, most)

        times = lanes["segment_time"][self._first_slots]
        weights = np.sqrt(moments)
        line = np.stack([np.ones(len(times)), times / layout.frame.length], axis=1)
        (frequency_step, rate_step), *_ = np.linalg.lstsq(line * weights[:, None], (steps * weights).T)
        return frequency_step, rate_step / layout.frame.length

    def _evidence(self, tones: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """(peaks, slots, data symbols): gain* · output / interference. It also gives each peak's power."""
        frame = self._layout.frame
        outputs = self._residual.matched(self._layout, tones, 0, pilots_only=False)
        by_slot = outputs.reshape(len(tones), frame.slots, SYMBOLS_PER_SLOT)
        pilot = pilot_symbol(frame.spacing_hz)
        on_pilots = by_slot[..., pilot] * self._pilots.conj()
        power = self._signal_power(on_pilots)[:, None]
        total_power = np.square(np.abs(outputs)).mean(axis=1, keepdims=True)
        interference = np.maximum(total_power - power, 0.05 * total_power) + 1e-20

        # The MMSE gains. Their own error is noise too.
        error_variances = 1 / (1 / power + self._slot_counts / interference)
        gains = np.add.reduceat(on_pilots, self._first_slots, axis=1) * error_variances / interference
        weights = (gains.conj() / (interference + error_variances)).astype(np.complex64)
        by_slot *= weights.repeat(self._slot_counts, axis=1)[..., None]
        return np.delete(by_slot, pilot, axis=2), power[:, 0]

    def _llrs(self, evidence: ComplexArray, slips: FloatArray) -> Array:
        """(peaks, bits, symbols), if the phase turns by so many cycles more in a slot."""
        frame = self._layout.frame
        pilot = pilot_symbol(frame.spacing_hz)
        from_pilot = np.delete(frame.symbol_edges[1:] - frame.symbol_edges[1 + pilot], pilot) / frame.slot_samples
        rotations = (math.sqrt(8) * np.exp(-2j * np.pi * np.outer(slips, from_pilot))).astype(np.complex64)
        steadied = (evidence * rotations[:, None]).reshape(len(evidence), -1)
        operations.count(4 * steadied.size)
        if frame.bits_per_symbol == 1:
            return np.asarray((steadied.real + steadied.imag)[:, None])
        return np.stack([steadied.real, steadied.imag], axis=1)

    @staticmethod
    def _likelihood(llrs: Array) -> FloatArray:
        """The logarithm, for (peaks, bits) LLRs of bits that may have either value."""
        operations.count(llrs.size * operations.PER_LOGARITHM)
        return np.asarray((log_cosh(llrs / 2) - np.float32(math.log(2))).sum(axis=1), float)


def _peak_of(values: FloatArray, places: FloatArray) -> FloatArray:
    """For each row, by a parabola through its highest three. The places are evenly spaced."""
    best = values.argmax(axis=1).clip(1, len(places) - 2)
    before, middle, after = (values[np.arange(len(values)), best + side] for side in (-1, 0, 1))
    curvature = np.maximum(2 * middle - before - after, 1e-9)
    return np.asarray(places[best] + ((after - before) / (2 * curvature)).clip(-1, 1) * (places[1] - places[0]))
