"""Unchanged NB-IoT devices under the whole shell: the receivers, what harder settings cost, and path budgets."""

from pathlib import Path

from distmud import Result
from distmud.reporting import style
from distmud.reporting.work_tables import packets_per_s
from experiments.common import options
from experiments.studies.cases import table

SHELL = {"preset": "nb-iot-shell"}
SEEDS = (1, 2)  # beside the preset's own
BUDGETS = (75, 110, 150, 220)
EAGER = {"centre.shares": "llrs-always"}
BY_PILOTS = {"allocation.gains": "pilots", "satellites.path_budget": 110}
SPENDING = {
    "pilots": {"allocation.gains": "pilots"},
    "greedy": {"allocation.method": "greedy"},
    "slm": {"allocation.method": "slm"},
}


def case(name: str, units: int, senders: float, per_tone: int = 1) -> dict:
    """`senders` ask for a grant, for each satellite."""
    grants = {"nb_iot.resource_units": units, "nb_iot.terminals_per_tone": per_tone}
    return SHELL | grants | {"run.detectors": name, "terminals.count": round(480 * senders)}


HYBRID = case("hybrid", 3, 37)
LIGHT = case("hybrid", 4, 35)
# SLM solves in one place, and takes at most 20,000 paths.
DISC = LIGHT | {"terminals": {"area": "disc", "radius_km": 2500, "latitude_deg": 10, "count": 800}}
RECEIVERS = {
    "standard": case("standard", 10, 19),
    "any-satellite": case("any-satellite", 10, 37) | BY_PILOTS,
    "shared-packets": case("shared-packets", 5, 38) | {"detection.rounds": 4},  # fewer rounds in a try save work
    "hybrid": HYBRID,
    "hybrid, two on a tone": case("hybrid", 3, 53, per_tone=2),
    "on-demand": case("on-demand", 3, 37),
    "on-demand, two on a tone": case("on-demand", 3, 53, per_tone=2),
    "clusters": case("central-gmp", 3, 37) | {"centre.cluster_size": 16},
    "clusters with LLRs": case("central-gmp", 3, 37) | EAGER,
    "clusters with LLRs, two on a tone": case("central-gmp", 3, 53, per_tone=2) | EAGER,
}
REPEATS = {f"hybrid, seed {seed}": HYBRID | {"run.seed": seed} for seed in SEEDS}
ON_A_BUDGET = {
    "4 units": LIGHT,
    **{
        f"4 units, 150 by {way}": LIGHT | SPENDING[way] | {"satellites.path_budget": 150}
        for way in ("pilots", "greedy")
    },
    "disc": DISC,
    **{
        f"disc, {budget} by {way}": DISC | keys | {"satellites.path_budget": budget}
        for way, keys in SPENDING.items()
        for budget in BUDGETS
    },
}


def harder(orbits: str) -> dict[str, dict]:
    return {
        "segments of 32 ms": HYBRID | {"nb_iot.segment_ms": 32},
        "15 kHz": case("hybrid", 6, 20, per_tone=2) | {"nb_iot.spacing_hz": 15_000},
        "120 km an hour": HYBRID | {"terminals.speed_kmh": 120},
        "positions to 2 km": HYBRID | {"terminals.position_error_m": 2000},
        "Starlink": HYBRID | {"orbits": {"file": orbits, "name_filter": "DTC"}},
    }


def plot_budgets(folder: Path) -> None:
    def point(label: str) -> tuple[float, float]:
        result = Result.load(folder / label)
        (found,) = result.detectors.values()
        return found.busiest_gops, packets_per_s(result, found)

    with style.styled():
        figure = style.canvas(6.4, 4.0)
        axes = figure.add_subplot(xlabel="The busiest satellite's work (GOP/s)")
        axes.set_ylabel("Packets a second, for each satellite")
        for way in SPENDING:
            points = [point(f"disc, {budget} by {way}") for budget in BUDGETS]
            look = style.look(way, 2)
            axes.plot(*zip(*points, strict=True), label=way, **look)
            axes.annotate(f"  {BUDGETS[0]} paths", points[0], fontsize=8, va="center", color=look["color"])
        axes.plot(*point("disc"), "*", ms=11, color="black", label="no budget")
        style.shared_legend(figure, 4)
        style.save(style.Chart("nb-iot-budgets", figure, ""), folder)


if __name__ == "__main__":
    args = options(__doc__, out="out/nb-iot", orbits="../shared/data/orbits/starlink.tle", only="")
    found = table(RECEIVERS | REPEATS | harder(args.orbits) | ON_A_BUDGET, args.out, args.only)
    if all(label in found for label in ON_A_BUDGET if label.startswith("disc")):
        plot_budgets(Path(args.out))
