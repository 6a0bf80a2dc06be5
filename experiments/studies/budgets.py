"""The paper's claims on the real link: `ntn-iot` with half of its 128 terminals sending, over 24 frames."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from distmud import Scenario
from distmud.reporting import style
from experiments.common import header, options, row, run_here

BASE = {"preset": "ntn-iot", "terminals.activity": 0.5, "run.frames": 24, "run.detectors": "hybrid"}
BUDGETS = (32, 48, 64, 96)
UNLIMITED = {"satellites.path_budget": None, "allocation": {"method": "greedy", "gains": "given"}}
MATCHED = {"run.detectors": "central-gmp", "centre": {"placement": "rotating", "paths": "matched"}}
# Without LLRs, a terminal gains nothing from a second follower, so each satellite takes its strongest.
STRONGEST = {"allocation": {"method": "greedy", "satellites_per_user": 0}}
CURVES = {
    "hybrid": {},
    "on-demand": {"run.detectors": "on-demand"},
    "shared-packets": {"run.detectors": "shared-packets", "detection.rounds": 4} | STRONGEST,
    "central-gmp": MATCHED,
}


def measure(values: dict) -> list[float]:
    (found,) = run_here(Scenario(**BASE).with_values(values)).detectors.values()
    cpu_us = sum(actor.cpu_seconds for actor in found.actors) / found.symbols * 1e6
    gops = sum(actor.operations for actor in found.actors) / found.symbols
    return [found.bler, found.goodput_bps / 1e3, found.busiest_gops, found.isl_bytes / found.symbols, cpu_us, gops]


def over_draws(pool: ProcessPoolExecutor, cases: dict, draws: int) -> dict:
    jobs = {
        key: [pool.submit(measure, values | {"run.seed": seed}) for seed in range(draws)]
        for key, values in cases.items()
    }
    return {key: np.array([job.result() for job in own]) for key, own in jobs.items()}


def cells(found: np.ndarray) -> list[str]:
    bler, _, gops, size, cpu_us, _ = found.mean(axis=0)
    return [
        f"{bler:.3f} ({found[:, 0].min():.3f} to {found[:, 0].max():.3f})",
        f"{gops:.1f}",
        f"{size:.0f}",
        f"{cpu_us:.0f}",
    ]


def methods(pool: ProcessPoolExecutor, draws: int) -> None:
    cases = {
        ("No budget", ""): UNLIMITED,
        ("round-robin", ""): {"allocation": {"method": "round-robin", "gains": "given"}},
    }
    for method in ("greedy", "slm", "neediest"):
        cases |= {
            (method, gains): {"allocation": {"method": method, "gains": gains}} for gains in ("given", "measured")
        }
    header(["Method", "Gains", "BLER", "Busiest GOP/s", "ISL bytes", "CPU of all, µs"])
    for key, found in over_draws(pool, cases, draws).items():
        row(*key, *cells(found))


def curves(pool: ProcessPoolExecutor, draws: int, out: Path) -> None:
    cases = {
        (name, budget): values | {"satellites.path_budget": budget}
        for name, values in CURVES.items()
        for budget in BUDGETS
    }
    cases |= {(name, "none"): {"run.detectors": name} | UNLIMITED for name in [*CURVES, "any-satellite"]}
    cases["central-gmp", "none"] |= {"centre.placement": "rotating"}
    cases["central-gmp", "fixed"] = {"run.detectors": "central-gmp"} | UNLIMITED
    found = over_draws(pool, cases, draws)
    header(
        ["Receiver", "Budget", "BLER", "Busiest GOP/s", "ISL bytes", "CPU of all, µs", "Multiply-adds per ns of CPU"]
    )
    for key in sorted(found, key=lambda key: key[0]):
        row(*key, *cells(found[key]), f"{found[key][:, 5].sum() / found[key][:, 4].sum() / 1e3:.0f}")

    with style.styled():
        figure = style.canvas(6.4, 4.2)
        axes = figure.add_subplot(xlabel="The busiest satellite's work (GOP/s)", ylabel="Goodput (kbit/s)")
        for name in [*CURVES, "any-satellite"]:
            own = {budget: one.mean(axis=0) for (receiver, budget), one in found.items() if receiver == name}
            line = np.array([own[budget] for budget in (*BUDGETS, "none") if budget in own])
            label = f"{name}, rotating" if name == "central-gmp" else name
            axes.plot(line[:, 2], line[:, 1], label=label, **style.look(name))
            for budget, point in own.items():
                axes.annotate(f" {budget}", (point[2], point[1]), fontsize=7, va="top", color=style.look(name)["color"])
        fixed = found["central-gmp", "fixed"].mean(axis=0)
        axes.plot(fixed[2], fixed[1], "*", ms=9, color=style.look("central-gmp")["color"], label="central-gmp, fixed")
        style.logarithmic(axes.xaxis)
        style.shared_legend(figure)
        style.save(style.Chart("budgets", figure, ""), out)


if __name__ == "__main__":
    args = options(__doc__, draws=3, curve_draws=1, out="out/figures")
    with ProcessPoolExecutor(2) as workers:
        methods(workers, args.draws)
        curves(workers, args.curve_draws, Path(args.out))
