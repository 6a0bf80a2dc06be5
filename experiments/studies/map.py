"""Which architecture needs the fewest bytes, and which the least CPU on its busiest satellite, at equal BLER."""

import itertools
from pathlib import Path

from matplotlib.patches import Patch, Rectangle

from distmud.reporting import style
from distmud.results.text import figure as digits
from experiments.common import header, options, row
from experiments.packet_runs import Runs, centre, on_demand, one_run

SNRS_DB, ACTIVITIES = (1, 4, 7, 10), (0.1, 0.25, 0.5, 1.0)
NO_TARGETS = {"allocation": {"method": "greedy", "satellites_per_user": 0}}
PLACES = ("fixed", "rotating")
# central-ep, central-lmmse and central-mpa send the bytes of central-gmp, and take more CPU.
ARCHITECTURES = {
    "on-demand": [on_demand(margin, budget) for margin, budget in ((-1, None), (-1, 8), (1, 8), (1, 4))],
    "hybrid": [{"run.detectors": "hybrid", "isl.llr_bits": bits, "satellites.decode_budget": 4} for bits in (3, 5)],
    **{f"all samples, {place}": [centre(bits, placement=place) for bits in (2, 4)] for place in PLACES},
    **{
        f"samples on demand, {place}": [
            centre(bits, "on-demand", place, margin) for bits, margin in ((2, -1), (3, -1), (4, -1), (3, 2))
        ]
        for place in PLACES
    },
    "best-satellite": [{"run.detectors": "best-satellite", "satellites.load_budget": 0}],
}
COLOURS = dict(
    zip(ARCHITECTURES, (style.SKY, style.PURPLE, "#bbbbbb", "#F0E442", style.ORANGE, "#5fd0a8", "#f2a99a"), strict=True)
)
COSTS = {"bytes": "Fewest ISL bytes per symbol", "cpu_us": "Least CPU on the busiest satellite, µs per symbol"}


def cell(snr_db: float, activity: float, draws: int) -> dict[str, list[tuple[float, str]]]:
    """By cost, the architectures in order. A setting counts if its BLER is within 0.005 and a half of the least."""
    settings = [(kind, values, Runs({}, 0, 0)) for kind, options_ in ARCHITECTURES.items() for values in options_]
    point = NO_TARGETS | {"radio.snr_db": snr_db, "terminals.activity": activity, "run.frames": 8}
    for seed, (_, values, runs) in itertools.product(range(draws), settings):
        runs.results.append(one_run(values | point | {"run.seed": seed}))
    blers = [runs.bler(values["run.detectors"]) for _, values, runs in settings]
    level = [one for one, bler in zip(settings, blers, strict=True) if bler <= 1.5 * min(blers) + 0.005]
    return {
        cost: sorted((getattr(runs, cost)(values["run.detectors"]).mean(), kind) for kind, values, runs in level)
        for cost in COSTS
    }


def main() -> None:
    args = options(__doc__, draws=8, out="out/figures")
    figure, winners = style.canvas(8.6, 4.0), set()
    panels = dict(zip(COSTS, figure.subplots(1, 2, sharey=True), strict=True))
    header(["Es/N0, dB", "Activity", *(f"{cost}: {place}" for cost in COSTS for place in ("best", "next"))])
    for (x, snr_db), (y, activity) in itertools.product(enumerate(SNRS_DB), enumerate(ACTIVITIES)):
        texts = []
        for cost, ranked in cell(snr_db, activity, args.draws).items():
            (least, kind), runner_up = ranked[0], next(one for one in ranked if one[1] != ranked[0][1])
            panels[cost].add_patch(
                Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=COLOURS[kind], edgecolor="white", lw=2)
            )
            panels[cost].text(x, y, f"{digits(least)}\n({digits(runner_up[0])})", ha="center", va="center", fontsize=9)
            texts += [f"{name} {digits(value)}" for value, name in (ranked[0], runner_up)]
            winners.add(kind)
        row(snr_db, activity, *texts)
    for cost, axes in panels.items():
        axes.set(title=COSTS[cost], xlabel="Es/N0 at zenith (dB)", xlim=(-0.5, 3.5), ylim=(-0.5, 3.5))
        axes.set_xticks(range(4), SNRS_DB)
        axes.grid(False)
    panels["bytes"].set_yticks(range(4), ACTIVITIES)
    panels["bytes"].set_ylabel("Activity of 32 terminals")
    handles = [Patch(facecolor=colour, label=kind) for kind, colour in COLOURS.items() if kind in winners]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    style.save(style.Chart("map", figure, ""), Path(args.out))


if __name__ == "__main__":
    with style.styled():
        main()
