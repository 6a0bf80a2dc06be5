"""The kernel against NumPy and against the core's multiply-add peak, and how detection scales. One thread."""

import re
import tracemalloc

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from distmud.detection import factor_kernel, graph
from distmud.simd import jit, tiles
from distmud.simd.vector import pointer
from experiments.common import fastest, header, row
from experiments.link_level import Case
from tests import reference

TURNS = 10**7


@jit.helper
def _multiply_adds(array):
    """Ten independent chains keep both units busy."""
    lanes = pointer(array, 0)
    x, y = lanes[0], lanes[1]
    a, b, c, d, e, f, g, h, i, j = (
        lanes[2],
        lanes[3],
        lanes[4],
        lanes[5],
        lanes[6],
        lanes[7],
        lanes[8],
        lanes[9],
        lanes[10],
        lanes[11],
    )
    for _ in range(TURNS):
        a, b, c, d, e = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y
        f, g, h, i, j = f * x + y, g * x + y, h * x + y, i * x + y, j * x + y
    lanes[2] = a + b + c + d + e + f + g + h + i + j


def vectorised_share(case: Case) -> str:
    """Of the floating-point arithmetic in the kernel's x86 assembly. Cached code cannot be inspected."""
    cached, graph.sweep = graph.sweep, numba.njit(error_model="numpy", _nrt=False)(factor_kernel.sweep.py_func)
    case.detect("hybrid", rounds=1)
    assembly, graph.sweep = graph.sweep.inspect_asm(graph.sweep.signatures[0]), cached
    kinds = re.findall(r"\bv(?:add|sub|mul|div|min|max|sqrt|fn?m(?:add|sub)\d+)([ps])[sd]\b", assembly)
    return f"{kinds.count('p')} of {len(kinds)}"


def per_round_s(case: Case, method: str, **options) -> float:
    """Per symbol. The difference of two runs leaves out the set-up."""
    long, short = (fastest(case.detect, method, rounds=rounds, **options) for rounds in (5, 1))
    return (long - short) / 4 / len(case.sent)


def main() -> None:
    threadpool_limits(1)
    peak_s = fastest(numba.njit(lambda array: _multiply_adds(array)), tiles.tiled(np.full((12, 8), 0.5))) / (80 * TURNS)
    few, many = Case(0, 8, None, 256), Case(0, 8, None, 4096)
    load = many.plan.allocation.load.sum()
    central, hybrid, bare = (
        per_round_s(few, "central-mpa"),
        per_round_s(many, "hybrid"),
        per_round_s(many, "hybrid", targets=False),
    )
    header(["Measure", "Value"])
    row("Vector instructions in the kernel's arithmetic", vectorised_share(few))
    row("One multiply-add at the core's peak", f"{peak_s * 1e9:.4f} ns")
    for name, seconds in (("central-mpa", central / (12 * 4**8)), ("a satellite", (hybrid - bare) / load)):
        row(f"One hypothesis of {name}", f"{seconds * 1e9:.2f} ns, or {seconds / peak_s:.0f} multiply-adds")
    row("A satellite's round with its targets, and without", f"{hybrid / 8 * 1e6:.2f} µs, {bare / 8 * 1e6:.2f} µs")

    arrays = many.received.T[:512], many.channel, many.codebook
    plain = fastest(reference.first_round, *arrays, many.plan.matching, True) / 512
    row("NumPy reference ÷ kernel, a round of hybrid", f"{plain / hybrid:.0f}")
    row(
        "NumPy reference ÷ kernel, a round of central-mpa",
        f"{fastest(reference.flooding_mpa, arrays[0][:8], *arrays[1:], 1, 1) / 8 / central:.0f}",
    )

    costs = []
    for case in (
        many,
        Case(0, 8, None, 4096, **{"terminals.count": 320, "waveform.resources": 120, "satellites.load_budget": 20480}),
    ):
        tracemalloc.start()
        case.detect("hybrid", rounds=3)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs.append(np.array([fastest(case.detect, "hybrid", rounds=3), memory]))
    row("Ten times the users and REs: time, memory", ", ".join(f"×{ratio:.1f}" for ratio in costs[1] / costs[0]))


if __name__ == "__main__":
    main()
