"""An allocation problem over the visible links only, so that its size follows theirs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmud.arrays import (
    Array,
    BoolArray,
    FloatArray,
    IntArray,
    finite_array,
    offsets,
    real_number,
    whole_number,
)
from distmud.errors import InfeasibleError, InputError
from distmud.scenario.choices import Model, choose

_SHAPE = "(resources, users, satellites)"
_LARGEST_GAIN = 1e30


@dataclass(frozen=True)
class Links:
    """The gains, by link and by cell.

    A link is a (user, satellite) pair with any gain. A cell is an (RE, satellite) pair with any gain. Each row
    of the `cell_*` matrices lists one cell's links, strongest first, padded with link 0 at gain 0.
    """

    users: int
    satellites: int
    user: IntArray  # (links,), ascending
    satellite: IntArray  # (links,)
    cell_resource: IntArray  # (cells,)
    cell_satellite: IntArray  # (cells,)
    cell_size: IntArray  # (cells,)
    cell_link: IntArray  # (cells, widest)
    cell_gain: FloatArray  # (cells, widest)

    def __len__(self) -> int:
        return len(self.user)

    @property
    def present(self) -> BoolArray:
        return self.cell_gain > 0

    def per_link(self, values: Array) -> FloatArray:
        """Sum a (cells, widest) matrix over each link's cells."""
        present = self.present
        return np.bincount(self.cell_link[present], values[present], len(self)).astype(float)

    def in_cells(self, values: Array) -> Array:
        """Spread one value per link over a (cells, widest) matrix."""
        return np.asarray(values[self.cell_link] * self.present)

    def matching(self, chosen: BoolArray) -> BoolArray:
        matching = np.zeros((self.users, self.satellites), bool)
        matching[self.user[chosen], self.satellite[chosen]] = True
        return matching


def links_of(gains: Any) -> Links:
    """Check dense or `scipy.sparse.coo_array` gains, and index them."""
    shape, (resource, user, satellite), gain = _entries(gains)
    _, users, satellites = shape
    pairs, link = np.unique(user * satellites + satellite, return_inverse=True)
    cells, cell = np.unique(resource * satellites + satellite, return_inverse=True)
    order = np.lexsort((user, -gain, cell))
    start = offsets(cell, len(cells))
    size = np.diff(start)
    place = cell[order], np.arange(len(order)) - start[cell[order]]
    cell_link = np.zeros((len(cells), size.max(initial=1)), np.int64)
    cell_gain = np.zeros(cell_link.shape)
    cell_link[place] = link[order]
    cell_gain[place] = gain[order]
    return Links(
        users,
        satellites,
        pairs // satellites,
        pairs % satellites,
        cells // satellites,
        cells % satellites,
        size,
        cell_link,
        cell_gain,
    )


def _entries(gains: Any) -> tuple[tuple[int, ...], IntArray, FloatArray]:
    if bool(scipy.sparse.issparse(gains)):
        if gains.ndim != 3 or 0 in gains.shape:
            raise InputError(f"Sparse gains must be a coo_array of shape {_SHAPE}, not {gains.shape}.")
        gains = gains.copy()
        gains.sum_duplicates()
        values = finite_array("gains", np.append(gains.data, 0), _SHAPE, 1)[:-1]
        where = np.array(gains.coords, np.int64)[:, values != 0]
        values = values[values != 0]
    else:
        gains = finite_array("gains", gains, _SHAPE, 3)
        where = np.array(np.nonzero(gains), np.int64)
        values = gains[tuple(where)]
    if values.dtype.kind == "c":
        raise InputError("gains must be real SNRs, not complex coefficients. Pass abs(h * s)**2 / noise_variance.")
    if values.min(initial=0) < 0:
        hint = " They look like dB: pass 10**(gains / 10), with 0 off a user's REs." if values.min() > -400 else ""
        raise InputError(
            f"gains are linear SNRs and cannot be negative, but hold {values.min():g} at "
            f"{tuple(where[:, values.argmin()].tolist())}.{hint}"
        )
    if float(values.max(initial=0)) > _LARGEST_GAIN:
        raise InputError(f"gains reach {values.max():g}, which is no SNR. Check the noise variance.")
    return gains.shape, where, values.astype(float)


@dataclass(frozen=True)
class Problem:
    """What every method is given, checked."""

    links: Links
    demand: IntArray  # (users,): the fewest satellites that target each
    capacity: int  # the most targets of a satellite
    budget: FloatArray  # (satellites,), infinite where there is none
    order: int
    epsilon: float
    model: Model
    bonus: FloatArray  # (links,): added to the sum-rate when a link is chosen
    seed: int
    time_limit_s: float
    polish: bool
    ceilings: IntArray | None = None  # (satellites,): further caps on their targets
    start: BoolArray | None = None  # (links,): a matching for nearly the same gains, to be mended quickly

    @property
    def caps(self) -> IntArray:
        """(satellites,): the most targets of each."""
        even = np.full(self.links.satellites, self.capacity)
        return even if self.ceilings is None else np.minimum(even, self.ceilings)

    @property
    def budgeted(self) -> bool:
        return bool(np.isfinite(self.budget).any())

    @property
    def cell_room(self) -> IntArray:
        """(cells,): the most targets that each cell could hold."""
        with np.errstate(divide="ignore"):
            affordable = np.floor(np.log2(self.budget) / math.log2(self.order) + 1e-9).clip(0, self.capacity)
        return np.asarray(np.minimum(self.links.cell_size, affordable[self.links.cell_satellite]), np.int64)


def checked_model(epsilon: Any, model: Any) -> tuple[float, Model]:
    return real_number("epsilon", epsilon, 0, 4), choose("model", model, Model)


def default_capacity(per_user: int, users: int, satellites: int) -> int:
    """An even share of the places that the users need; no cap if they need none."""
    return min(math.ceil(per_user * users / satellites), users) or users


def checked_caps(links: Links, satellites_per_user: Any, users_per_satellite: Any) -> tuple[IntArray, int]:
    """Each user's demand, lowered to the satellites that it sees, and the satellites' capacity."""
    wanted = whole_number("satellites_per_user", satellites_per_user, 0)
    if wanted > links.satellites:
        raise InfeasibleError(
            f"Infeasible: satellites_per_user is {wanted}, but there are only {links.satellites} satellites "
            f"({wanted} > {links.satellites}). Lower it to {links.satellites} or fewer."
        )
    if users_per_satellite is None:
        users_per_satellite = default_capacity(wanted, links.users, links.satellites)
    capacity = min(whole_number("users_per_satellite", users_per_satellite, 0), links.users)
    return np.minimum(wanted, np.bincount(links.user, minlength=links.users)), capacity


def checked_budget(load_budget: Any, satellites: int) -> FloatArray:
    if load_budget is None:
        return np.full(satellites, np.inf)
    try:
        budget = np.broadcast_to(np.asarray(load_budget, float), satellites)
    except (ValueError, TypeError):
        budget = np.array([np.nan])
    if not (budget >= 0).all():
        raise InputError(
            f"load_budget must be one number of hypotheses, 0 or more, or one for each of the {satellites} "
            f"satellites, not {str(load_budget)[:80]}."
        )
    return np.asarray(np.floor(budget))


@dataclass(frozen=True)
class Iteration:
    """One outer iteration of SLM."""

    relaxed_sum_rate: float
    sum_rate: float  # of the best rounded matching so far
    fractionality: float  # the mean of min(q, 1 − q)
    penalty: float
    solves: int


@dataclass(frozen=True)
class Solution:
    """What a method returns."""

    chosen: BoolArray  # (links,)
    iterations: tuple[Iteration, ...] = ()
    upper_bound: float | None = None
    status: str = "feasible"
