"""Which satellite is the centre of a block."""

import functools

import numpy as np

from distmud.receivers.view import View

_TURNS_PER_SATELLITE = 64  # in one cycle, on average


def centre_of(view: View, star: tuple[int, ...], block: int) -> int:
    """The most central of these satellites, or each in turn."""
    if view.scenario.centre.placement == "fixed":
        return star[-1]
    turns = _turns(tuple(view.budgets[index] for index in star))
    return star[turns[block % len(turns)]]


def with_last(members: tuple[int, ...], centre: int) -> tuple[int, ...]:
    return (*(index for index in members if index != centre), centre)


@functools.lru_cache(64)
def _turns(budgets: tuple[int | None, ...]) -> list[int]:
    """A cycle in which each satellite comes up evenly, and in proportion to its budget."""
    shares = np.array([budget or 0 for budget in budgets], float) if any(budgets) else np.ones(len(budgets))
    counts = np.round(shares / shares.sum() * _TURNS_PER_SATELLITE * len(shares)).astype(int).tolist()
    moments = [((turn + 0.5) / count, position) for position, count in enumerate(counts) for turn in range(count)]
    return [position for _, position in sorted(moments)]
