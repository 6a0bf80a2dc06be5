"""LLRs at a few bits each, for exchange on demand. Each quarter of a packet has its own width."""

from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.allocation.traffic.request_kernel import MOST_WIDTH, PARTS
from distmud.arrays import Array, IntArray
from distmud.detection.packets.llrs import Llrs, zero_llrs
from distmud.detection.packets.users import places_of
from distmud.isl import report_kernel
from distmud.isl.frame_wire import to_array
from distmud.isl.wire import WireError

# Multiply-adds for each LLR.
_TO_MEASURE = 4
_TO_ROUND = 2


class CoarseLlrs(NamedTuple):
    """As they are sent."""

    qualities: bytes  # one for each terminal; it also sets the quantiser's step
    planes: bytes


def qualities_of(llrs: Llrs, users: IntArray) -> Array:
    """For each user, the mean of tanh²(LLR / 2) in 255ths. `report_kernel.SINR_OF` turns that into an SINR."""
    qualities = np.empty(len(users), np.uint8)
    _count(llrs, users, _TO_MEASURE)
    report_kernel.measure(llrs.values, places_of(users, llrs.users), qualities)
    return qualities


def coarsened(llrs: Llrs, users: IntArray, widths: Array) -> CoarseLlrs:
    """`widths` is (users, PARTS)."""
    rows = places_of(users, llrs.users)
    qualities = np.empty(len(users), np.uint8)
    _, bits, symbols = llrs.values.shape
    planes = np.empty(len(users) * bits * symbols * MOST_WIDTH // 8, np.uint8)
    _count(llrs, users, _TO_MEASURE + _TO_ROUND)
    size = report_kernel.write(llrs.values, rows, widths, qualities, planes)
    return CoarseLlrs(qualities.tobytes(), planes[:size].tobytes())


def replace_with(coarse: CoarseLlrs, users: IntArray, widths: Array, held: Llrs, total: Llrs) -> Array:
    """Overwrite the LLRs that are `held` from that source, and move `total` with them. Returns the qualities."""
    qualities = to_array(coarse.qualities, len(users))
    planes = np.frombuffer(coarse.planes, np.uint8)
    held_rows = places_of(users, held.users)
    total_rows = places_of(users, total.users)
    _count(held, users, _TO_ROUND + 1)
    if not report_kernel.read(planes, widths, qualities, held.values, held_rows, total.values, total_rows):
        raise WireError("The LLRs are not of the number that was agreed.")
    return qualities


def evenly_coarsened(llrs: Llrs, width: int) -> CoarseLlrs:
    """All of them, at one width."""
    return coarsened(llrs, llrs.users, np.full((len(llrs), PARTS), width, np.uint8))


def evenly_restored(coarse: CoarseLlrs, users: IntArray, width: int, shape: tuple[int, int]) -> Llrs:
    """The reverse of `evenly_coarsened`."""
    llrs = zero_llrs(users, shape)
    replace_with(coarse, users, np.full((len(users), PARTS), width, np.uint8), llrs, llrs)
    return llrs


def _count(llrs: Llrs, users: IntArray, each: int) -> None:
    _, bits, symbols = llrs.values.shape
    operations.count(len(users) * bits * symbols * each)
