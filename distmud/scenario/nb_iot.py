"""The grants that NB-IoT allows on a single tone: TS 36.213 §16.5.1.1 and §16.5.1.2."""

from typing import Any, NamedTuple

CARRIER_HZ = 180_000
SPACINGS_HZ = (3750, 15_000)
RESOURCE_UNITS = (1, 2, 3, 4, 5, 6, 8, 10)
REPETITIONS = (1, 2, 4, 8, 16, 32, 64, 128)
CRC_BITS = 24
SLOTS_PER_UNIT = 16
SYMBOLS_PER_SLOT = 7
DATA_SYMBOLS_PER_UNIT = 96
CELLS = 504
LONGEST_SEGMENT_MS = 256  # after so much sending comes a gap: TS 36.211 §10.1.3.6
GAP_S = 0.04
SEGMENTS_MS = (8, 16, 32, 64, 128, 256)  # npusch-TxDuration also has 2 and 4, which hold too few pilots to follow

# Contention: Release 19's CB-Msg3, of TS 36.321 §5.1a and TS 36.331.
OCCASION_PERIODS_S = (0.04, 0.08, 0.16, 0.24, 0.32, 0.64, 1.28, 2.56)
CONTENTION_RNTI = 4097
FEWEST_OCCASIONS = 3  # in a window that has more than one
IDENTITY_BITS = 48  # by which the network knows a sender that it gave no grant

# By MCS, from Table 16.5.1.2-1.
_BITS_PER_SYMBOL = (1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2)
_TBS_INDEX = (0, 2, 1, 3, 4, 5, 6, 7, 8, 9, 10)
HIGHEST_MCS = len(_TBS_INDEX) - 1

# By TBS index and length, from Table 16.5.1.2-2.
_BLOCK_BITS = (
    (16, 32, 56, 88, 120, 152, 208, 256),
    (24, 56, 88, 144, 176, 208, 256, 344),
    (32, 72, 144, 176, 208, 256, 328, 424),
    (40, 104, 176, 208, 256, 328, 440, 568),
    (56, 120, 208, 256, 328, 408, 552, 680),
    (72, 144, 224, 328, 424, 504, 680, 872),
    (88, 176, 256, 392, 504, 600, 808, 1000),
    (104, 224, 328, 472, 584, 712, 1000, 1224),
    (120, 256, 392, 536, 680, 808, 1096, 1384),
    (136, 296, 456, 616, 776, 936, 1256, 1544),
    (144, 328, 504, 680, 872, 1000, 1384, 1736),
)
LARGEST_BLOCK_BITS = _BLOCK_BITS[-1][-1]


class Format(NamedTuple):
    """A transport block's modulation, size and length."""

    mcs: int
    resource_units: int

    @property
    def bits_per_symbol(self) -> int:
        return _BITS_PER_SYMBOL[self.mcs]

    @property
    def block_bits(self) -> int:
        """Without the CRC."""
        return _BLOCK_BITS[_TBS_INDEX[self.mcs]][RESOURCE_UNITS.index(self.resource_units)]

    @property
    def code_bits(self) -> int:
        """Of one repetition."""
        return DATA_SYMBOLS_PER_UNIT * self.resource_units * self.bits_per_symbol

    @property
    def code_rate(self) -> float:
        return (self.block_bits + CRC_BITS) / self.code_bits


def formats_holding(payload_bits: int, resource_units: int) -> list[Format]:
    """From the lowest MCS up."""
    formats = (Format(mcs, resource_units) for mcs in range(HIGHEST_MCS + 1))
    return [one for one in formats if one.block_bits >= payload_bits]


def tightest_format(payload_bits: int, resource_units: int) -> Format:
    return min(formats_holding(payload_bits, resource_units), key=lambda one: one.block_bits)


def slot_s(spacing_hz: float) -> float:
    return 7.5 / spacing_hz


def sending_s(spacing_hz: float, resource_units: int) -> float:
    """From a packet's start to its end, with its gaps."""
    on_air_ms = round(1e3 * resource_units * SLOTS_PER_UNIT * slot_s(spacing_hz))
    return on_air_ms / 1e3 + (on_air_ms - 1) // LONGEST_SEGMENT_MS * GAP_S


def occasion_period_s(packet_s: float) -> float:
    """The shortest that holds a packet."""
    return min(period_s for period_s in OCCASION_PERIODS_S if period_s >= packet_s - 1e-9)


def pilot_symbol(spacing_hz: float) -> int:
    """Which of a slot's symbols it is."""
    return 3 if spacing_hz == 15_000 else 4


def slots_per_frame(spacing_hz: float) -> int:
    return round(0.01 / slot_s(spacing_hz))


def tone_hz(spacing_hz: float, subcarrier: Any) -> Any:
    """From the carrier's centre, for one subcarrier or an array of them."""
    return (subcarrier + 0.5) * spacing_hz - CARRIER_HZ / 2
