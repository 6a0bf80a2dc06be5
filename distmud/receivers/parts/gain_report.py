"""What a satellite tells the coordinator of its paths' gains. docs/messages.md has the layout."""

from typing import NamedTuple

import msgpack
import numpy as np

from distmud.arrays import Array, FloatArray, IntArray
from distmud.detection.packets.interface import Measurements

_STEP_DB = 0.5
_LOWEST_DB = -50.0


class GainReport(NamedTuple):
    """Of one satellite's paths."""

    satellite: int
    users: IntArray
    power: FloatArray  # of each gain's estimate, where 1 is what the geometry gives
    precision: FloatArray  # of that estimate


def pack_report(measured: Measurements, satellites: list[int], numbers: IntArray) -> bytes:
    """A byte for each value. `numbers` are the detector's terminals'. Each goes as its step from the last."""
    parts = []
    for satellite, power, precision in zip(satellites, measured.power.T, measured.precision.T, strict=True):
        has_any = precision > 0
        parts.append(
            [
                satellite,
                np.diff(numbers[measured.users[has_any]], prepend=0).tolist(),
                _bytes(power[has_any]),
                _bytes(precision[has_any]),
            ]
        )
    return bytes(msgpack.packb(parts))


def unpack_report(message: bytes) -> list[GainReport]:
    return [
        GainReport(satellite, np.cumsum(steps, dtype=np.int64), _values(power), _values(precision))
        for satellite, steps, power, precision in msgpack.unpackb(message)
    ]


def _bytes(values: Array) -> bytes:
    steps = (10 * np.log10(values + 1e-30) - _LOWEST_DB) / _STEP_DB
    return steps.round().clip(0, 255).astype(np.uint8).tobytes()


def _values(field: bytes) -> FloatArray:
    return 10 ** ((np.frombuffer(field, np.uint8) * _STEP_DB + _LOWEST_DB) / 10)
