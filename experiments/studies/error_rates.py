"""How far hybrid is from the best centralized detector, and when enumeration pays. All see the same samples."""

from collections import defaultdict

import numpy as np

from experiments.common import header, options, row
from experiments.link_level import Case, gap_db

GRIDS_DB = {8: (4, 5.5, 7, 8), 4: (6, 7.5, 9, 10.5, 12), 2: (10, 12, 14, 20, 28, 36)}
HYBRIDS = ("hybrid", "hybrid, 5-bit LLRs", "hybrid, no targets")
RIVALS = ("central-mpa", "central-ep")


def measure(case: Case) -> dict[str, float]:
    decisions = {
        "hybrid": case.detect("hybrid").symbols,
        "hybrid, 5-bit LLRs": case.over_the_wire("bit", 5).decisions(),
        "hybrid, no targets": case.detect("hybrid", targets=False).symbols,
        **{name: case.detect(name).symbols for name in (*RIVALS, "central-lmmse", "targets-only")},
        "interference-free": case.bound,
    }
    return {name: case.ber(symbols) for name, symbols in decisions.items()}


def main() -> None:
    args = options(__doc__, draws=50, symbols=256)
    curves = {satellites: defaultdict(list) for satellites in GRIDS_DB}
    for satellites, grid in GRIDS_DB.items():
        for snr_db in grid:
            draws = [measure(Case(seed, satellites, snr_db, args.symbols)) for seed in range(args.draws)]
            if not curves[8]:
                header(["Satellites", "Es/N0, dB", *draws[0]])
            for name in draws[0]:
                curves[satellites][name].append([rates[name] for rates in draws])
            row(satellites, snr_db, *(f"{np.mean(rates[-1]):.2e}" for rates in curves[satellites].values()))
    header(["Satellites", "BER", *(f"{name}: gap, dB" for name in HYBRIDS)])
    for satellites, grid in GRIDS_DB.items():
        rates = {name: np.array(values) for name, values in curves[satellites].items()}
        for target in (1e-2, 1e-3):
            row(
                satellites, target, *(gap_db(grid, rates[name], [rates[r] for r in RIVALS], target) for name in HYBRIDS)
            )


if __name__ == "__main__":
    main()
