"""A choice of links under local search, with the gain of flipping any one link at the cost of its few REs."""

import math
from typing import NamedTuple

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.simd.jit import compiled, helper, routine

TABULATED = 10  # cells up to this size look their rate up by subset
_LOGARITHM_STEPS = 4  # what a logarithm costs, in look-ups


class State(NamedTuple):
    """Users and satellites are both nodes, users first. Indices are unsigned, which spares Numba a sign test."""

    ends: Array  # (2, links): each link's user and satellite
    least: IntArray  # per node: the bounds on its chosen links
    most: IntArray
    start: Array  # per node: its span in `lists`
    entry_start: Array  # per link: its span in entry_cell and entry_bit
    entry_cell: Array
    entry_bit: Array  # the link's bit in its cell's subset; 0 in a cell too large for a table
    entry_gain: FloatArray
    cell_size: IntArray
    cell_link: IntArray
    cell_gain: FloatArray
    table: FloatArray
    cost: FloatArray  # hypotheses by number of targets
    budget: FloatArray  # per node
    bonus: FloatArray
    epsilon: float
    printed: bool
    rate_weight: float
    budgeted: bool
    chosen: BoolArray
    degree: IntArray  # per node: its chosen links
    lists: Array  # each node's links, the chosen ones first
    place: Array  # (2, links): where a link stands in its two lists
    slot: Array  # per cell: its subset's index in `table`; tables are aligned, so XOR flips a member
    targets: Array  # per cell
    kept: FloatArray  # per cell too large for a table: the power of its targets
    total: FloatArray  # per cell: the power of all its users
    work: IntArray  # (1,): a count of the steps taken, which bounds the search
    load: FloatArray  # per node
    price: FloatArray  # per node: of exceeding its budget


@helper
def _rate(gain: FloatArray, link: IntArray, size: int, chosen: BoolArray, epsilon: float, printed: bool) -> float:
    kept = 0.0
    left = 0.0
    after = 0
    for place in range(size):
        kept += gain[place] * chosen[link[place]]
        left += gain[place] * (not chosen[link[place]])
        after += chosen[link[place]]
    if not printed:
        return math.log1p(kept / (1 + epsilon * left)) / math.log(2)
    rate = 0.0
    floor = 1.0
    for place in range(size):
        if chosen[link[place]]:
            after -= 1
            rate += math.log1p(gain[place] / (floor + epsilon * gain[place] * after))
            floor += gain[place]
    return rate / math.log(2)


@compiled
def fill_table(state: State, places: IntArray, chosen: BoolArray) -> None:
    """`places` is range(TABULATED), and `chosen` is scratch of that length."""
    for cell, size in enumerate(state.cell_size):
        for subset in range(1 << size if size <= TABULATED else 0):
            for place in range(size):
                chosen[place] = (subset >> place) & 1
            rate = _rate(state.cell_gain[cell], places, size, chosen, state.epsilon, state.printed)
            state.table[state.slot[cell] + subset] = rate


@routine
def _untabulated_gain(
    gain: FloatArray, links: IntArray, size: int, chosen: BoolArray, epsilon: float, printed: bool, link: int
) -> float:
    change = 0.0
    for _ in range(2):
        chosen[link] = not chosen[link]
        change = _rate(gain, links, size, chosen, epsilon, printed) - change
    return -change


@helper
def _residual_gain(state: State, entry: int, chosen: bool) -> float:
    """Under the residual model a cell's rate is log2(1 + kept / (1 + ε·left)), so two sums are enough."""
    cell = state.entry_cell[entry]
    change = -state.entry_gain[entry] if chosen else state.entry_gain[entry]
    kept = max(state.kept[cell], 0.0)
    floor = 1 + state.epsilon * max(state.total[cell] - kept, 0.0)
    new_kept = max(kept + change, 0.0)
    new_floor = 1 + state.epsilon * max(state.total[cell] - new_kept, 0.0)
    return math.log2((new_floor + new_kept) * floor / ((floor + kept) * new_floor))


@helper
def fine(state: State, satellite: int, load: float) -> float:
    budget = state.budget[satellite]
    return 0.0 if load <= budget else float(state.price[satellite] * (0.25 + math.log((load + 1) / (budget + 1))))


@helper
def _load_after(state: State, link: int) -> float:
    step = -1 if state.chosen[link] else 1
    load = state.load[state.ends[1, link]]
    for entry in range(state.entry_start[link], state.entry_start[link + 1]):
        targets = state.targets[state.entry_cell[entry]]
        load += state.cost[targets + step] - state.cost[targets]
    return float(load)


@helper
def peek(state: State, link: int) -> float:
    """What flipping the link would gain, after fines for exceeded budgets."""
    gain = 0.0
    for entry in range(state.entry_start[link], state.entry_start[link + 1]):
        cell = state.entry_cell[entry]
        bit = state.entry_bit[entry]
        if bit:
            gain += state.table[state.slot[cell] ^ bit] - state.table[state.slot[cell]]
            state.work[0] += 1
        elif not state.printed:
            gain += _residual_gain(state, entry, state.chosen[link])
            state.work[0] += _LOGARITHM_STEPS
        else:
            state.work[0] += 2 * _LOGARITHM_STEPS * state.cell_size[cell]
            gains = state.cell_gain[cell]
            links = state.cell_link[cell]
            size = state.cell_size[cell]
            gain += _untabulated_gain(gains, links, size, state.chosen, state.epsilon, state.printed, link)
    gain = state.rate_weight * gain + (1 - 2 * state.chosen[link]) * state.bonus[link]
    if state.budgeted:
        satellite = state.ends[1, link]
        gain += fine(state, satellite, state.load[satellite]) - fine(state, satellite, _load_after(state, link))
    return float(gain)


@helper
def flip(state: State, link: int) -> None:
    """Flip a link in the cells only: enough for `peek`, and quick to take back."""
    if state.budgeted:
        state.load[state.ends[1, link]] = _load_after(state, link)
    step = -1 if state.chosen[link] else 1
    state.chosen[link] = step > 0
    for entry in range(state.entry_start[link], state.entry_start[link + 1]):
        state.slot[state.entry_cell[entry]] ^= state.entry_bit[entry]
        state.targets[state.entry_cell[entry]] += step
        state.kept[state.entry_cell[entry]] += step * state.entry_gain[entry]


@helper
def commit(state: State, link: int) -> None:
    """Flip a link, and move it across the border between chosen and free in both of its lists."""
    flip(state, link)
    for side in range(2):
        node = state.ends[side, link]
        border = state.start[node] + state.degree[node] - (0 if state.chosen[link] else 1)
        other = state.lists[border]
        here = state.place[side, link]
        state.lists[border] = link
        state.lists[here] = other
        state.place[side, other] = here
        state.place[side, link] = border
        state.degree[node] += 1 if state.chosen[link] else -1
