"""The optimum, by a MILP with one weight per cell and subset of that cell's users."""

import itertools
import math

import numpy as np

from distmud import limits
from distmud.allocation.targets.constraints import cap_rows, violations
from distmud.allocation.targets.highs import Rows, maximise
from distmud.allocation.targets.local_search import improve, local_search
from distmud.allocation.targets.objective import cell_rates, hypotheses, value
from distmud.allocation.targets.problem import Problem, Solution
from distmud.arrays import BoolArray

_GAP = 1e-6
_HEAD_START = 16  # a long search gives branch and bound a strong incumbent


def exact(problem: Problem) -> Solution:
    links = problem.links
    room = problem.cell_room
    kinds = [(int(size), int(most)) for size, most in zip(links.cell_size, room, strict=True)]
    count = sum(math.comb(size, taken) for size, most in kinds for taken in range(min(most, 25) + 1))
    limits.require_at_most(
        "The exact method's number of subsets", min(count, 1e300), limits.MILP_COLUMNS, "Use local-search."
    )
    tables = {kind: _subsets(*kind, links.cell_link.shape[1]) for kind in set(kinds)}
    member = np.concatenate([tables[kind] for kind in kinds])
    cell = np.repeat(np.arange(len(kinds)), [len(tables[kind]) for kind in kinds])
    rates = cell_rates(links.cell_gain[cell], member, problem.epsilon, problem.model)
    start = improve(problem, local_search(problem).chosen, effort=_HEAD_START)
    scale = abs(value(problem, start)) / 1000 or 1.0  # HiGHS's tolerances are absolute
    outcome = maximise(
        np.concatenate([problem.bonus, rates]) / scale,
        cap_rows(problem) + _subset_rows(problem, cell, member),
        integers=len(links),
        start=np.concatenate([start, (member == links.in_cells(start)[cell]).all(axis=1)]).astype(float),
        time_limit=problem.time_limit_s,
        mip_rel_gap=_GAP,
        presolve="off",
    )
    found = start if outcome.point is None else outcome.point[: len(links)] > 0.5
    best = found if not violations(problem, found) and value(problem, found) > value(problem, start) else start
    # If the time ran out before the first relaxation, every cell at its own best still bounds the sum.
    loose = np.maximum.reduceat(rates, np.searchsorted(cell, np.arange(len(kinds)))).sum() + problem.bonus.clip(0).sum()
    bound = max(min(outcome.bound * scale, float(loose)), value(problem, best))
    closed = bound - value(problem, best) <= 10 * _GAP * abs(bound)
    return Solution(
        best,
        upper_bound=bound - float(problem.bonus.clip(max=0).sum()),
        status="optimal" if closed else "time-limit",
    )


def _subsets(size: int, most: int, width: int) -> BoolArray:
    picks = [pick for taken in range(most + 1) for pick in itertools.combinations(range(size), taken)]
    member = np.zeros((len(picks), width), bool)
    for row, pick in zip(member, picks, strict=True):
        row[list(pick)] = True
    return member


def _subset_rows(problem: Problem, cell: np.ndarray, member: BoolArray) -> list[Rows]:
    """Each cell's weights sum to one, their marginals are the links, and loads are linear in them."""
    links = problem.links
    columns = len(links) + np.arange(len(cell))
    entries = int(links.cell_size.sum())
    subset, place = np.nonzero(member)
    entry = (np.cumsum(links.cell_size) - links.cell_size)[cell[subset]] + place
    satellite = links.cell_satellite[cell]
    load = hypotheses(member.sum(axis=1), problem.order)
    charged = np.isfinite(problem.budget[satellite]) & (load > 0)
    return [
        Rows(len(links.cell_size), cell, columns, 1.0, 1.0, 1.0),
        Rows(
            entries,
            np.concatenate([entry, np.arange(entries)]),
            np.concatenate([columns[subset], links.cell_link[links.present]]),
            np.concatenate([np.ones(len(entry)), -np.ones(entries)]),
            0.0,
            0.0,
        ),
        Rows(links.satellites, satellite[charged], columns[charged], load[charged], high=problem.budget),
    ]
