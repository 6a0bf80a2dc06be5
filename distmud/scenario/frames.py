"""The sizes of a packet and its frame, which can be checked without loading the code."""

import math
from typing import NamedTuple

from distmud.errors import InputError

LOWEST_RATE = 0.1
HIGHEST_RATE = 0.89
_LONGEST_WITH_CRC16 = 3824
_LONGEST = 8424  # TS 38.212 §6.2.1 and §5.2.2


class FrameSize(NamedTuple):
    """`n` counts the code bits."""

    payload_bits: int
    crc_bits: int
    n: int
    symbols: int  # of data


def frame_size(payload_bits: int, rate: float, bits_per_symbol: int) -> FrameSize:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"A code rate of {rate:g} is not supported. Choose one from 0.1 to 0.889 (8/9).")
    if payload_bits > (most := _LONGEST_WITH_CRC16 if rate <= 0.25 else _LONGEST):
        raise InputError(
            f"A payload of {payload_bits:,} bits needs more than one code block, which holds {most:,} at rate "
            f"{rate:g}. Choose a shorter one."
        )
    crc_bits = 16 if payload_bits <= _LONGEST_WITH_CRC16 else 24
    symbols = math.ceil((payload_bits + crc_bits) / rate / bits_per_symbol - 1e-9)
    return FrameSize(payload_bits, crc_bits, symbols * bits_per_symbol, symbols)


def pilot_count(data_symbols: int) -> int:
    """A tenth of the frame, rounded down; but a very short frame still needs a few."""
    return max(data_symbols // 9, 4)
