"""What a home and a peer tell each other of the path from one of the home's devices to that peer."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, FloatArray, IntArray
from distmud.isl.wire import WireError


class Word(IntEnum):
    """The kinds of news."""

    # From a home:
    SEARCH = 0  # these of your likeliest patches of my cell, until further notice
    WIDEN = 1  # these less likely ones too
    CHECK = 2  # this window too
    WATCH = 3  # this window alone
    FOLLOW = 4
    CANCEL = 5
    DROP = 6
    # From a peer:
    FOUND = 7  # by a search
    CONFIRMED = 8  # in a window
    MEASURED = 9  # while it followed or cancelled
    TUNING = 10  # nothing but its oscillator


# A delay counts from the device's arrival at its home, and a frequency from its subcarrier.
NEWS = np.dtype(
    [
        ("word", "u1"),
        ("subcarrier", "u1"),
        ("occasion", "u1"),
        ("slot", "u1"),
        ("rnti", "<u2"),
        ("first_patch", "u1"),
        ("end_patch", "u1"),
        ("delay_s", "<f4"),
        ("frequency_hz", "<f4"),
        ("delay_deviation_us", "<f2"),
        ("frequency_deviation_hz", "<f2"),
        ("doppler_rate_hz_per_s", "<f2"),
        ("segment_rate_hz_per_s", "<f2"),
        ("power_db", "<f2"),
        ("margin", "<f2"),  # of a find's energy, over what noise seldom gives
        ("agreement", "<f2"),  # of its pilots and its data
        ("oscillator_hz", "<f2"),  # the sender's own
        ("oscillator_deviation_hz", "<f2"),
    ]
)
NO_MEASURE = 6e4  # as a deviation; about the most that its field holds
_REAL_FIELDS = [name for name in NEWS.names or () if NEWS[name].kind == "f"]
_HALF = np.dtype("<u2")


class Told(NamedTuple):
    """News, with the pair that each is about."""

    pairs: IntArray
    news: Array

    def of(self, chosen: Array) -> "Told":
        return Told(self.pairs[chosen], news_at(self.news, chosen))

    def saying(self, *words: Word) -> "Told":
        is_said = np.zeros(len(Word), bool)
        is_said[list(words)] = True
        return self.of(is_said[self.news["word"]])


def joined(parts: list[Told]) -> Told:
    if not parts:
        return Told(np.empty(0, np.int64), np.empty(0, NEWS))
    return Told(
        np.concatenate([part.pairs for part in parts]), as_news(np.concatenate([as_bytes(part.news) for part in parts]))
    )


def news_at(news: Array, chosen: Array) -> Array:
    """A copy of these rows. NumPy copies records field by field, and plain bytes many times as fast."""
    return as_news(as_bytes(news)[chosen])


def as_bytes(news: Array) -> Array:
    return np.ascontiguousarray(news).view(np.uint8).reshape(len(news), NEWS.itemsize)


def as_news(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(NEWS)[:, 0]


def _exponent_bits() -> Array:
    """By 16-bit half of a row: the bits that are all set if its field is not finite. Other halves have none."""
    all_infinite = np.zeros(1, NEWS)
    for name in _REAL_FIELDS:
        all_infinite[name] = np.inf
    return all_infinite.view(_HALF)


_EXPONENTS = _exponent_bits()
_UNSOUND = np.where(_EXPONENTS > 0, _EXPONENTS, 1).astype(_HALF)  # a half with no exponent never matches


def require_sound(field: bytes) -> None:
    """Every message passes here, so it takes few array operations."""
    halves = np.frombuffer(field, _HALF).reshape(-1, len(_EXPONENTS))
    words = field[:: NEWS.itemsize]
    is_not_finite = (halves & _EXPONENTS) == _UNSOUND
    has_unknown_word = max(words, default=0) >= len(Word)
    if np.count_nonzero(is_not_finite) or has_unknown_word:
        raise WireError("The news of a path is not finite, or of no known kind.")


def power_of(news: Array) -> FloatArray:
    return np.asarray(10 ** (news["power_db"].astype(float).clip(-60, 100) / 10))


def decibels(power: FloatArray) -> FloatArray:
    return np.asarray(10 * np.log10(power.clip(1e-6)))


def variances_of(news: Array) -> tuple[FloatArray, FloatArray]:
    """Of the delays and the frequencies, in s² and Hz². That of a delay is infinite if it was not measured."""
    delay_us = news["delay_deviation_us"].astype(float)
    delay_variance = np.where(delay_us < NO_MEASURE / 2, (delay_us * 1e-6) ** 2, np.inf)
    return delay_variance, news["frequency_deviation_hz"].astype(float) ** 2
