"""Improve a choice of links, and bring it within the budgets."""

import numpy as np

from distmud.allocation.targets import search_kernel
from distmud.allocation.targets.objective import hypotheses
from distmud.allocation.targets.problem import Problem
from distmud.allocation.targets.search_state import TABULATED, State, fill_table
from distmud.arrays import BoolArray, FloatArray, offsets

_HEAT = 0.4  # the first temperature, in links' worths
_FEWEST_LINKS = 128  # small problems get the effort of one this size
# A step is about one look-up in a table. A count, unlike a time limit, lets a seed repeat. No search of 32 terminals
# comes near this one; sparse problems with many links get a share for each.
_MOST_WORK = 3 * 10**8
_WORK_PER_LINK = 2 * 10**4
_COST_CEILING = 2.0**44  # keeps the running loads exact in floating point


def search(
    problem: Problem, start: BoolArray, *, scale: float, effort: float, preference: FloatArray | None = None
) -> BoolArray | None:
    """The best links found within the budgets, or None.

    Args:
        start: links within the caps.
        scale: a typical link's worth.
        effort: disturbances per link.
        preference: a worth per link to maximise in place of the problem's objective.
    """
    links = problem.links
    scratch = search_kernel.Scratch(
        random=np.random.SeedSequence(problem.seed).generate_state(1, np.uint64),
        locked=np.zeros(len(links), bool),
        queued=np.zeros(links.users, bool),
        queue=np.zeros(links.users, np.int64),
        journal=np.zeros(search_kernel.JOURNAL, np.int64),
        counts=np.zeros(2, np.int64),
        release=np.zeros(links.users),
        move=np.zeros(4, np.int64),
        most_work=max(_MOST_WORK, _WORK_PER_LINK * len(links)),
    )
    # The best links are noted once per stage, which keeps that work linear in the links.
    kicks = max(1, len(links) // 256)
    stages = int(effort * max(len(links), _FEWEST_LINKS) / kicks)
    temperatures = np.concatenate([[0], np.linspace(_HEAT * scale, 0, stages + 1)])
    best = start.copy()
    state = _empty_state(problem, scale, preference)
    return best if search_kernel.search(state, scratch, best, links.users, scale, temperatures, kicks) else None


def _empty_state(problem: Problem, scale: float, preference: FloatArray | None) -> State:
    links = problem.links
    nodes = links.users + links.satellites
    ends = np.stack([links.user, links.satellite + links.users])
    lists = np.argsort(ends.ravel(), kind="stable")
    cell, place = np.nonzero(links.present)
    by_link = np.argsort(links.cell_link[cell, place], kind="stable")
    tabulated = links.cell_size <= TABULATED
    sizes = tabulated << links.cell_size.clip(max=TABULATED)
    # With the largest first, every table starts at a multiple of its own size.
    largest_first = np.argsort(-sizes, kind="stable")
    slot = np.zeros(len(sizes), np.uint32)
    slot[largest_first] = np.cumsum(sizes[largest_first]) - sizes[largest_first]
    budget = np.where(np.isfinite(problem.budget), problem.budget.clip(max=_COST_CEILING - 1), np.inf)
    state = State(
        ends=ends.astype(np.uint32),
        least=np.concatenate([problem.demand, np.zeros(links.satellites, np.int64)]),
        most=np.concatenate([np.full(links.users, problem.capacity), problem.caps]),
        start=offsets(ends.ravel(), nodes).astype(np.uint32),
        entry_start=offsets(links.cell_link[cell, place], len(links)).astype(np.uint32),
        entry_cell=cell[by_link].astype(np.uint32),
        entry_bit=(tabulated[cell] << place.clip(max=TABULATED))[by_link].astype(np.uint32),
        entry_gain=links.cell_gain[cell, place][by_link],
        cell_size=links.cell_size,
        cell_link=links.cell_link,
        cell_gain=links.cell_gain,
        table=np.empty(sizes.sum()),
        cost=hypotheses(np.arange(links.cell_link.shape[1] + 1), problem.order).clip(max=_COST_CEILING),
        budget=np.concatenate([np.full(links.users, np.inf), budget]),
        bonus=problem.bonus if preference is None else preference,
        epsilon=problem.epsilon,
        printed=problem.model == "printed",
        rate_weight=float(preference is None),
        budgeted=problem.budgeted,
        chosen=np.zeros(len(links), bool),
        degree=np.zeros(nodes, np.int64),
        lists=(lists % len(links)).astype(np.uint32),
        place=np.argsort(lists).reshape(2, -1).astype(np.uint32),
        slot=slot,
        targets=np.zeros(len(sizes), np.uint32),
        kept=np.zeros(len(sizes)),
        total=links.cell_gain.sum(axis=1),
        work=np.zeros(1, np.int64),
        load=np.zeros(nodes),
        price=np.full(nodes, 0.1 * scale),
    )
    fill_table(state, np.arange(TABULATED), np.zeros(TABULATED, bool))
    return state
