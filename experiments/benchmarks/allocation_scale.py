"""Time and memory of the allocation methods as the constellation grows, with ten satellites in view of each user."""

import multiprocessing
import resource

import numpy as np
import psutil
import scipy.sparse

from distmud import allocate
from distmud.radio.codebooks import spreading_graph
from experiments.common import header, row, timed

IN_VIEW = 10
CASES = (  # the method, its budget of hypotheses, and the scales
    ("local-search", 2048, (10, 100)),
    ("slm", 2048, (2, 20)),  # by CVXPY
    ("slm", None, (100, 300, 1000)),  # by prices
)


def sparse_gains(scale: int) -> scipy.sparse.coo_array:
    """Groups of 32 users on 12 REs, along a ring of satellites. Each user sees the ten nearest."""
    generator, satellites = np.random.default_rng(0), 8 * scale
    user, resource_ = np.nonzero(np.tile(spreading_graph(32, 12, 3, generator), (scale, 1)))
    seen = (user[:, None] // 4 + np.arange(IN_VIEW)) % satellites
    shadowing = 10 ** generator.normal(0, 0.3, (32 * scale, IN_VIEW))
    gains = shadowing[user] * generator.gamma(10, 0.1, seen.shape) * 0.6
    places = np.broadcast_arrays((resource_ + user // 32 * 12)[:, None], user[:, None], seen)
    return scipy.sparse.coo_array(
        (gains.ravel(), [axis.ravel() for axis in places]), (12 * scale, 32 * scale, satellites)
    )


def measure(method: str, load_budget: int | None, scale: int) -> tuple[float, float, float]:
    options = {"satellites_per_user": 3, "load_budget": load_budget, "method": method}
    allocate(sparse_gains(2)[:, :8], **options | {"users_per_satellite": 8})  # to import and compile
    gains, before = sparse_gains(scale), psutil.Process().memory_info().rss
    found, seconds = timed(allocate, gains, **options)
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before) / 1e6, found.sum_rate


def main() -> None:
    header(["Method", "Budget", "K", "J", "Links", "CPU s", "µs per link", "Added memory, MB", "Sum-rate"])
    for method, load_budget, scales in CASES:
        for scale in scales:
            with multiprocessing.get_context("spawn").Pool(1) as pool:  # a fresh peak of memory
                seconds, memory, rate = pool.apply(measure, (method, load_budget, scale))
            links = 32 * scale * IN_VIEW
            row(
                method,
                str(load_budget),
                32 * scale,
                8 * scale,
                links,
                f"{seconds:.2f}",
                f"{seconds / links * 1e6:.0f}",
                f"{memory:.0f}",
                f"{rate:.0f}",
            )


if __name__ == "__main__":
    main()
