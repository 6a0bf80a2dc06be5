"""Moving (users, bits, symbols) LLRs between lists of users, and to and from the kernels for aligned symbols."""

from distmud.arrays import Array
from distmud.detection.packets.user_kernel import ABSENT, place_of
from distmud.simd.functions import octet
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import OCTET, WIDTH
from distmud.simd.vector import Pointer, octets

_OCTETS_IN_TILE = WIDTH // OCTET


@compiled
def add_rows(users: Array, values: Array, other_users: Array, other_values: Array, sign: float, fresh: bool) -> None:
    """Add or subtract the rows of the users that both lists have. If `fresh`, `values` start from zero."""
    length = values.shape[1] * values.shape[2] // OCTET
    for row in range(len(users)):
        total = octets(values) + row * length
        other = place_of(users[row], other_users)
        if other == ABSENT:
            for index in range(length if fresh else 0):
                total[index] = octet(0.0)
            continue
        term = octets(other_values) + other * length
        for index in range(length):
            total[index] = sign * term[index] if fresh else total[index] + sign * term[index]


@compiled
def add_up(terms: Array, rows: Array, totals: Array, sign: float) -> None:
    """Add each of `terms` to its row of `totals`, or subtract it."""
    length = totals.shape[1] * totals.shape[2] // OCTET
    for number in range(len(rows)):
        total = octets(totals) + rows[number] * length
        term = octets(terms) + number * length
        for index in range(length):
            total[index] = total[index] + sign * term[index]


@helper
def _in_tiles(tiled: Array, user: int, bit: int, group: int) -> Pointer:
    """Where a user's `group`th eight symbols lie in (tiles, K, bits, WIDTH)."""
    tile = group // _OCTETS_IN_TILE
    part = group % _OCTETS_IN_TILE
    return octets(tiled) + (((tile * tiled.shape[1] + user) * tiled.shape[2] + bit) * _OCTETS_IN_TILE + part)


@compiled
def scatter(users: Array, values: Array, tiled: Array) -> None:
    for row in range(len(users)):
        for bit in range(values.shape[1]):
            source = octets(values[row, bit])
            for group in range(values.shape[2] // OCTET):
                _in_tiles(tiled, users[row], bit, group)[0] = source[group]


@compiled
def gather_difference(users: Array, tiled: Array, less: Array, values: Array) -> None:
    """The reverse of `scatter`, for `tiled` minus `less`."""
    for row in range(len(users)):
        for bit in range(values.shape[1]):
            target = octets(values[row, bit])
            for group in range(values.shape[2] // OCTET):
                target[group] = _in_tiles(tiled, users[row], bit, group)[0] - _in_tiles(less, users[row], bit, group)[0]
