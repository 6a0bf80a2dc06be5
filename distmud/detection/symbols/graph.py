"""A receiver's factor graph: one factor per RE, with an edge to each user heard there."""

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, offsets
from distmud.detection.symbols.factor_kernel import Factors, State, Step, scratch_size, update_factors
from distmud.errors import InputError
from distmud.simd import tiles


def heard(codebook: ComplexArray, channel: ComplexArray) -> BoolArray:
    """(N, K, J): where a satellite gets any of a user's signal. The channel may have a leading symbol axis."""
    reaches = (channel[0] if channel.ndim == 4 else channel) != 0
    if channel.ndim == 4 and not reaches.all():
        reaches = (channel != 0).any(axis=0)
    return np.asarray(reaches & (codebook != 0).any(axis=1).T[:, :, None])


def merged(edges: BoolArray) -> BoolArray:
    """(N, K): where any satellite hears a user."""
    return np.asarray(edges.any(axis=2))


def stacked(array: Array) -> Array:
    """(..., N, K, J) as (..., J·N, K): each satellite's REs as further rows."""
    return np.moveaxis(array, -1, -3).reshape(*array.shape[:-3], -1, array.shape[-2])


def crowding(edges: BoolArray) -> float:
    """Users per sample."""
    return float(edges.any(axis=(0, 2)).sum() / max(edges.any(axis=1).sum(), 1))


def load_of(enumerated: BoolArray, order: int) -> int:
    """Σ_n M^d over the REs of an (N, K) mask that have d > 0 users."""
    return sum(order**degree for degree in enumerated.sum(axis=1).tolist() if degree)


def within_budget(gains: FloatArray, enumerated: BoolArray, order: int, budget: float | None) -> BoolArray:
    """The (N, K) mask without the weakest targets on the fullest REs, until its load fits."""
    kept = enumerated.copy()
    while budget is not None and load_of(kept, order) > budget:
        degree = kept.sum(axis=1)
        candidates = np.where(kept & (degree == degree.max())[:, None], gains, np.inf)
        kept[np.unravel_index(candidates.argmin(), kept.shape)] = False
    return kept


def require_enumerable(enumerated: BoolArray, order: int, who: str, fix: str) -> None:
    degree = int(enumerated.sum(axis=1).max())
    if order**degree > limits.HYPOTHESES_PER_RESOURCE:
        count = f" = {order**degree:,}" if degree < 20 else ""
        raise InputError(
            f"The enumeration is too large: {who} would try {order}^{degree}{count} hypotheses on one RE, "
            f"above the limit of {limits.HYPOTHESES_PER_RESOURCE:,}. {fix}"
        )


class Graph:
    """The edges of an (N, K) mask, by factor, with the `enumerated` ones first."""

    def __init__(self, edges: BoolArray, enumerated: BoolArray, order: int, rows: int = 1) -> None:
        resource, user = np.nonzero(edges)
        ranking = np.lexsort((~enumerated[resource, user], resource))
        self.edge_resource = resource[ranking]
        self.edge_user = user[ranking]
        self.resources, self.edge_factor = np.unique(self.edge_resource, return_inverse=True)
        self.factor_of = np.full(len(edges), -1)
        self.factor_of[self.resources] = np.arange(len(self.resources))
        self.start = offsets(self.edge_factor, len(self.resources))
        self.degree = int(np.diff(self.start).max(initial=1))
        self.rows = min(rows, self.degree)
        self.users = edges.shape[1]
        self.order = (0,) * order
        self.factors = Factors(self.start, enumerated[self.resources].sum(axis=1), self.edge_user)
        self._scratch = tiles.empty(1, scratch_size(order, self.degree, self.rows, self.users))

    def points(self, codebook: ComplexArray, gains: ComplexArray) -> Array:
        """What each edge's symbols add to its factor's rows, from gains (edges, rows) or (T, edges, rows)."""
        points = gains[..., None, :] * codebook[self.edge_user, :, self.edge_resource % codebook.shape[2]][:, :, None]
        pairs = np.ascontiguousarray(points, np.complex64).view(np.float32)
        return pairs.ravel() if gains.ndim == 2 else tiles.tiled(pairs.reshape(len(gains), -1).T)

    def update(self, points: Array, state: State, prior: Array, beliefs: Array, step: Step) -> None:
        update_factors(self.order, self.factors, points, state, prior, beliefs, step, self._scratch)
