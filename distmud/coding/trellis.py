"""The turbo code of TS 36.212 §5.1.3.2, and its rate matching of §5.1.4.1, as tables for the kernels."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.coding.encoder_kernel import POLYNOMIALS
from distmud.coding.tanner import Rows

STATES = 8
TAIL = 3  # steps that empty an encoder
CRC_BITS = 24

_REGISTER = 4  # bits that the encoder keeps: its feedback, now and in the last three steps
_COLUMNS = np.array([int(f"{column:05b}"[::-1], 2) for column in range(32)])  # Table 5.1.4-1 reverses their bits
_PER_STEP = 25  # multiply-adds that count for the hundred 16-bit operations of a step, forwards and back
_AS_GOOD_AS_A_LAYERED_ITERATION = 0.4  # turbo iterations


class Trellis(NamedTuple):
    """Bits are numbered along the streams d0, d1 and d2, so the message comes first. It has the fields of `Tanner`."""

    checks: Rows  # for each of the two encoders: its input and its parity, step by step
    encoding: Rows
    sent: Array
    size: int
    scratch: int
    syndromes: Array  # (k,): 16 bits of what each bit of the message adds to the CRC

    @property
    def operations(self) -> int:
        return _PER_STEP * len(self.checks.bits) // 2

    def iterations_like(self, layered: int) -> int:
        """The receivers state their effort in iterations of the LDPC decoder."""
        return math.ceil(layered * _AS_GOOD_AS_A_LAYERED_ITERATION)


@functools.cache
def interleavers() -> dict[int, tuple[int, int]]:
    """f1 and f2 of Table 5.1.3-3, by block size."""
    table = np.loadtxt(Path(__file__).parent / "tables" / "qpp.csv", int, delimiter=",", skiprows=1)
    return {k: (f1, f2) for k, f1, f2 in table.tolist()}


@functools.lru_cache(64)
def trellis(k: int) -> Trellis:
    """It sends every bit once, in order."""
    length = k + 4
    inputs, parities = _bits_by_step(k)
    steps = np.stack([inputs, parities], axis=2).reshape(2, -1)
    checks = Rows(np.arange(3, dtype=np.uint32) * np.uint32(steps.shape[1]), steps.ravel().astype(np.uint32))
    encoding = _encoding(inputs, parities, 3 * length)
    sent = np.arange(3 * length, dtype=np.uint32)
    return Trellis(checks, encoding, sent, 3 * length + _REGISTER, STATES * (k + TAIL), _syndromes(k))


def rate_matched(k: int, count: int, redundancy_version: int) -> IntArray:
    """The bits that go out, read from the circular buffer."""
    length = k + 4
    rows = math.ceil(length / len(_COLUMNS))
    padded = rows * len(_COLUMNS)
    by_columns = (_COLUMNS[:, None] + len(_COLUMNS) * np.arange(rows)).ravel()
    streams = [np.r_[np.full(padded - length, -1), stream * length + np.arange(length)] for stream in range(3)]
    parities = np.stack([streams[1][by_columns], streams[2][(by_columns + 1) % padded]], axis=1).ravel()
    buffer = np.roll(np.r_[streams[0][by_columns], parities], -rows * (24 * redundancy_version + 2))
    return np.resize(buffer[buffer >= 0], count)


def _bits_by_step(k: int) -> tuple[IntArray, IntArray]:
    """Each (2, k + TAIL). The tails' twelve bits are dealt out to the three streams in turn."""
    length = k + 4
    f1, f2 = interleavers()[k]
    steps = np.arange(k)
    dealt = np.arange(4 * TAIL)
    tails = (dealt % 3 * length + k + dealt // 3).reshape(2, TAIL, 2)
    inputs = np.stack([steps, (f1 * steps + f2 * steps**2) % k])
    parities = np.stack([length + steps, 2 * length + steps])
    return np.hstack([inputs, tails[:, :, 0]]), np.hstack([parities, tails[:, :, 1]])


def _encoding(inputs: IntArray, parities: IntArray, register: int) -> Rows:
    """feedback = input + D² + D³, and parity = feedback + D + D³. The register's bits follow the codeword's."""
    k = inputs.shape[1] - TAIL
    rows: list[list[int]] = []
    for own_inputs, own_parities in zip(inputs.tolist(), parities.tolist(), strict=True):
        rows += [[register + place] for place in range(_REGISTER)]
        for step, (given, parity) in enumerate(zip(own_inputs, own_parities, strict=True)):
            feedback, d1, d2, d3 = (register + (step - delay) % _REGISTER for delay in range(_REGISTER))
            rows += [[given, d2, d3, feedback]] if step < k else [[d2, d3, given], [feedback]]
            rows.append([feedback, d1, d3, parity])
    start = np.cumsum([0, *map(len, rows)])
    return Rows(start.astype(np.uint32), np.concatenate(rows).astype(np.uint32))


def _syndromes(k: int) -> Array:
    remainders = [1]
    for _ in range(k - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ POLYNOMIALS[CRC_BITS] * (shifted >> CRC_BITS))
    return (np.array(remainders[::-1]) & 0xFFFF).astype(np.uint16).view(np.int16)
