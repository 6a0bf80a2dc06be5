"""`Recording`: a receiver's complex samples, whatever kind of file holds them."""

import bisect
import dataclasses
import functools
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.errors import InputError

_BYTES_PER_SAMPLE = 8
_ABSURD = 1e15


class Capture(NamedTuple):
    """A stretch of samples that were taken without a break, at one tuning."""

    start: int  # among the recording's samples
    length: int
    position: int  # of its first sample, as the file's reader counts
    frequency_hz: float | None
    dropped_before: int = 0  # the samples that the radio lost, in all, before it


Load = Callable[[Capture, int, int], ComplexArray]  # (count, channels), from a capture, an offset into it and a count


@dataclasses.dataclass(frozen=True)
class Recording:
    """One file's samples, in the units that they were stored in.

    Attributes:
        path: the file of samples.
        rate_hz: None if nothing states it.
        check_type: what to tell a user whose samples are absurd.
        is_mirrored: whether I and Q are taken as swapped.
        removes_dc: whether each stretch that is read loses its mean.
    """

    path: Path
    rate_hz: float | None
    channels: int
    captures: list[Capture]
    load: Load
    check_type: str
    is_mirrored: bool = False
    removes_dc: bool = False

    @property
    def length(self) -> int:
        """In samples."""
        return self.captures[-1].start + self.captures[-1].length

    @functools.cached_property
    def centre_hz(self) -> float | None:
        """The tuning of most of its samples."""
        samples_at = Counter[float]()
        for capture in self.captures:
            if capture.frequency_hz is not None:
                samples_at[capture.frequency_hz] += capture.length
        return samples_at.most_common(1)[0][0] if samples_at else None

    @property
    def has_gaps(self) -> bool:
        """Whether its metadata declares that samples were lost."""
        return self.captures[-1].dropped_before > 0

    def with_gaps(self) -> "Recording":
        """The same samples on the radio's own clock, with zeros where it lost some."""
        captures = [capture._replace(start=capture.start + capture.dropped_before) for capture in self.captures]
        return dataclasses.replace(self, captures=captures)

    def stored_between(self, start: int, end: int) -> int:
        """How many of these samples the file has."""
        return sum(last - first for _, first, last in self._parts(start, end))

    def read(self, start: int, end: int, centre_hz: float | None) -> ComplexArray:
        """(channels, end − start), as if it had been tuned to `centre_hz` throughout. What it lacks is 0."""
        size = (end - start) * self.channels * _BYTES_PER_SAMPLE
        limits.require_at_most(f"A frame of {self.path} in bytes", size, limits.ARRAY_BYTES, "Split its capture.")
        samples = np.zeros((self.channels, end - start), np.complex64)
        for capture, first, last in self._parts(start, end):
            part = self._stored(capture, first, last)
            samples[:, first - start : last - start] = self._retuned(part, capture, first, centre_hz)
        return samples

    def _parts(self, start: int, end: int) -> list[tuple[Capture, int, int]]:
        """Each capture that has any of these samples, with the first of them and their end."""
        earliest = max(bisect.bisect_right(self.captures, start, key=lambda capture: capture.start) - 1, 0)
        after = bisect.bisect_left(self.captures, end, key=lambda capture: capture.start)
        parts = [
            (capture, max(start, capture.start), min(end, capture.start + capture.length))
            for capture in self.captures[earliest:after]
        ]
        return [(capture, first, last) for capture, first, last in parts if first < last]

    def _stored(self, capture: Capture, first: int, last: int) -> ComplexArray:
        with np.errstate(over="ignore", invalid="ignore"):
            samples = self.load(capture, first - capture.start, last - first).T
            is_sane = np.abs(samples).max() < _ABSURD
        if not is_sane:
            raise InputError(f"{self.path} holds samples that are not finite, or absurd. {self.check_type}")
        if self.removes_dc:
            samples -= samples.mean(axis=1, keepdims=True, dtype=complex)
        return samples.conj() if self.is_mirrored else samples

    def _retuned(self, samples: ComplexArray, capture: Capture, first: int, centre_hz: float | None) -> ComplexArray:
        if centre_hz is None or capture.frequency_hz in (None, centre_hz):
            return samples
        assert capture.frequency_hz is not None
        shift_hz = capture.frequency_hz - centre_hz
        if self.rate_hz is None or abs(shift_hz) >= self.rate_hz:
            raise InputError(
                f"A capture of {self.path} is tuned to {capture.frequency_hz:,.0f} Hz, and its sample rate does not "
                f"reach the carrier at {centre_hz:,.0f} Hz. Check core:frequency and core:sample_rate."
            )
        times_s = (first + np.arange(samples.shape[1])) / self.rate_hz
        return np.asarray(samples * np.exp(2j * np.pi * shift_hz * times_s))


def interleaved(path: Path, component: np.dtype, channels: int) -> Load:
    """The reader of a file of I and Q in turn, in which a capture's position is its first byte."""

    def load(capture: Capture, offset: int, count: int) -> ComplexArray:
        first_byte = capture.position + offset * 2 * channels * component.itemsize
        values = np.fromfile(path, component, 2 * channels * count, offset=first_byte)
        samples = values.astype(np.float32).view(np.complex64).reshape(count, channels)
        if component.kind == "u":  # converters differ by half a step in where they put zero
            samples -= samples.mean(dtype=complex)
        return samples

    return load
