"""Each method's sum-rate as a share of the MILP's, and local-search's speed against slm's."""

import itertools

import numpy as np

from distmud import allocate
from experiments.common import gains, header, mean_and_margin, options, row, timed

METHODS = {
    "local-search": {"method": "local-search"},
    "slm": {"method": "slm"},
    "slm, no polish": {"method": "slm", "polish": False},
    "greedy": {"method": "greedy"},
}


def cell(snr_db: float, epsilon: float, budget: int | None, draws: int, time_limit_s: float) -> None:
    """With a budget, the shares are still of the unbudgeted optimum."""
    shares = {name: [] for name in METHODS}
    seconds = dict.fromkeys(METHODS, 0.0)
    gaps = []
    for seed in range(draws):
        problem = {"gains": gains(seed, snr_db), "satellites_per_user": 3, "epsilon": epsilon}
        best = allocate(**problem, method="exact", time_limit_s=time_limit_s)
        gaps.append(0 if best.status == "optimal" else best.upper_bound / best.sum_rate - 1)
        for name, settings in METHODS.items():
            allocation, spent = timed(allocate, **problem, **settings, load_budget=budget)
            shares[name].append(allocation.sum_rate / best.sum_rate)
            seconds[name] += spent
    row(
        snr_db,
        epsilon,
        budget or "none",
        f"{gaps.count(0)}/{draws}",
        f"{np.mean(gaps):.1%}",
        *(mean_and_margin(values, 100) for values in shares.values()),
        f"{seconds['slm'] / seconds['local-search']:.0f}",
    )


def main() -> None:
    args = options(__doc__, draws=10, time_limit_s=4.0)
    for settings in METHODS.values():
        allocate(gains(0), satellites_per_user=3, **settings)
    header(["SNR, dB", "ε", "Budget", "MILP closed", "Mean gap", *METHODS, "slm's CPU ÷ local-search's"])
    for snr_db, epsilon in itertools.product((0, 7, 16, 27), (0, 0.2, 0.6)):
        cell(snr_db, epsilon, None, args.draws, args.time_limit_s)
    cell(7, 0.2, 1800, args.draws, args.time_limit_s)


if __name__ == "__main__":
    main()
