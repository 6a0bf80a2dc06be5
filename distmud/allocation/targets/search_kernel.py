"""Iterated local search: disturb the matching, descend by moves and swaps, and keep the result or take it back."""

import math
from typing import Any, NamedTuple

import numpy as np

from distmud.allocation.targets.search_state import State, commit, fine, flip, peek
from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.simd.jit import compiled, helper, routine

JOURNAL = 1024
_signed: Any = np.int64  # Numba would unify signed and unsigned indices as floats
_NO_LINK = -1


class Scratch(NamedTuple):
    """The search's working arrays."""

    random: Array  # the generator's one word
    locked: BoolArray  # per link: not to be dropped
    queued: BoolArray  # per user: waits in `queue` to be examined
    queue: IntArray
    journal: IntArray  # the links flipped since the last disturbance
    counts: IntArray  # the lengths of `queue` and `journal`
    release: FloatArray  # the gain of dropping each target of one satellite
    move: IntArray  # (4,): links to flip
    most_work: int  # the search ends once `State.work` passes this


@helper
def _below(random: Array, count: int) -> int:
    """A uniform draw from range(count), by a 64-bit linear congruential generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(_signed(((random[0] >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)))


@helper
def _best_insertion(state: State, scratch: Scratch, new: int) -> float:
    """Find the best move that chooses `new` within the caps, and return its gain.

    Its user may leave another satellite; its satellite may eject a target, who may go wherever there is room.
    """
    user = state.ends[0, new]
    satellite = state.ends[1, new]
    first = state.start[satellite]
    targets = state.degree[satellite]
    entering = peek(state, new)
    flip(state, new)
    for index in range(targets):
        link = state.lists[first + index]
        scratch.release[index] = -np.inf if scratch.locked[link] else peek(state, link)
    best = -np.inf
    move = (_NO_LINK, _NO_LINK, _NO_LINK)
    for option in range(-1, state.degree[user]):
        old = _NO_LINK
        freed = -1
        gain = entering
        if option >= 0:
            old = _signed(state.lists[state.start[user] + option])
            freed = _signed(state.ends[1, old])
            gain = entering + peek(state, old)
            flip(state, old)
        if targets < state.most[satellite] and gain > best:
            best = gain
            move = (old, _NO_LINK, _NO_LINK)
        state.work[0] += 2 * targets
        for index in range(targets):
            ejected = _signed(state.lists[first + index])
            other = state.ends[0, ejected]
            without = gain + scratch.release[index]
            if state.degree[other] > state.least[other] and without > best:
                best = without
                move = (old, ejected, _NO_LINK)
            for place in range(state.start[other] + state.degree[other], state.start[other + 1]):
                refuge = state.lists[place]
                host = state.ends[1, refuge]
                if state.degree[host] - (host == freed) < state.most[host]:
                    total = without + peek(state, refuge)
                    if total > best:
                        best = total
                        move = (old, ejected, _signed(refuge))
        if option >= 0:
            flip(state, old)
    flip(state, new)
    scratch.move[0] = new
    scratch.move[1] = move[0]
    scratch.move[2] = move[1]
    scratch.move[3] = move[2]
    return best


@helper
def _enqueue(scratch: Scratch, user: int) -> None:
    if not scratch.queued[user]:
        scratch.queued[user] = True
        scratch.queue[scratch.counts[0]] = user
        scratch.counts[0] += 1


@helper
def _record(state: State, scratch: Scratch, link: int) -> None:
    """Flip a link so that it can be taken back, and look at its user again."""
    commit(state, link)
    scratch.journal[scratch.counts[1] % JOURNAL] = link
    scratch.counts[1] += 1
    _enqueue(scratch, state.ends[0, link])


@routine
def _insert(state: State, scratch: Scratch, new: int, threshold: float) -> float:
    """Choose `new` if its best move gains more than `threshold`. Returns the gain made."""
    gain = _best_insertion(state, scratch, new)
    if not gain > threshold:
        return 0.0
    for link in scratch.move:
        if link != _NO_LINK:
            _record(state, scratch, link)
    return gain


@routine
def _descend(state: State, scratch: Scratch, scale: float, journal_limit: int) -> float:
    """Improve the queued users' links, and those of the users that this moves."""
    total = 0.0
    tolerance = 1e-9 * scale
    while scratch.counts[0]:
        scratch.counts[0] -= 1
        user = scratch.queue[scratch.counts[0]]
        scratch.queued[user] = False
        for place in range(state.start[user], state.start[user + 1]):
            link = _signed(state.lists[place])
            if scratch.counts[1] > journal_limit or state.work[0] > scratch.most_work:
                break
            if not state.chosen[link]:
                total += _insert(state, scratch, link, tolerance)
            elif state.degree[user] > state.least[user] and peek(state, link) > tolerance:
                total += peek(state, link)
                _record(state, scratch, link)
    return total


@helper
def _disturb(state: State, scratch: Scratch, cell: int) -> float:
    """Make a satellite target an RE's strongest users.

    An RE pays most when its last interferer becomes a target, a summit that single swaps rarely climb.
    """
    links = state.cell_link[cell, : state.cell_size[cell]]
    satellite = state.ends[1, links[0]]
    count = len(links)
    while count > state.most[satellite] or state.cost[count] > state.budget[satellite]:
        count -= 1
    if _below(scratch.random, 4) == 0:
        first = _below(scratch.random, len(links))
        links = links[first : first + 1]
    else:
        links = links[:count]
    total = 0.0
    for link in links:
        scratch.locked[link] = True
    for link in links:
        if not state.chosen[link] and scratch.counts[1] < JOURNAL // 2 and state.work[0] <= scratch.most_work:
            total += _insert(state, scratch, link, -np.inf)
    for link in links:
        scratch.locked[link] = False
    return total


@routine
def _kick(state: State, scratch: Scratch, scale: float, temperature: float) -> float:
    """Disturb one cell and descend. A worse outcome is kept by Metropolis's rule. Returns the gain."""
    scratch.counts[1] = 0
    gain = _disturb(state, scratch, _below(scratch.random, len(state.cell_size)))
    gain += _descend(state, scratch, scale, JOURNAL - 8)
    if gain >= temperature * math.log((_below(scratch.random, 2**30) + 1) / 2**30):
        return gain
    for index in range(scratch.counts[1] - 1, -1, -1):
        commit(state, scratch.journal[index])
    return 0.0


@helper
def _raise_prices(state: State, scratch: Scratch, users: int, scale: float) -> float:
    """A satellite that stays over its budget pays more, and its targets look again. Returns the added fines."""
    added = 0.0
    for node in range(users, len(state.load)):
        if state.load[node] > state.budget[node] and state.price[node] < 1e4 * scale:
            added += fine(state, node, state.load[node])
            state.price[node] *= 2
            for place in range(state.start[node], state.start[node] + state.degree[node]):
                _enqueue(scratch, state.ends[0, state.lists[place]])
    return added


@helper
def _within_budgets(state: State, users: int) -> bool:
    over = 0
    for node in range(users, len(state.load)):
        over += state.load[node] > state.budget[node]
    return over == 0


@compiled
def search(
    state: State,
    scratch: Scratch,
    best: BoolArray,
    users: int,
    scale: float,
    temperatures: FloatArray,
    kicks: int,
) -> bool:
    """Search from `best`, and leave there the best links within the budgets. Returns whether any were."""
    for link in range(len(best)):
        if best[link] != state.chosen[link]:
            commit(state, link)
    found = False
    lead = 0.0  # how far the current links are ahead of the best
    for stage, temperature in enumerate(temperatures):
        for _ in range(kicks if stage else 0):
            lead += _kick(state, scratch, scale, temperature)
        for user in range(users if temperature == 0 else 0):
            _enqueue(scratch, user)
        scratch.counts[1] = 0
        lead -= _raise_prices(state, scratch, users, scale)
        lead += _descend(state, scratch, scale, 100 * len(best))
        if _within_budgets(state, users) and (lead > 0 or not found):
            found = True
            lead = 0.0
            for link in range(len(best)):
                best[link] = state.chosen[link]
        if state.work[0] > scratch.most_work:
            break
    return found
