"""Unchanged NB-IoT devices under the whole shell: the receivers, what harder settings cost, and path budgets."""

from pathlib import Path

from experiments.common import options
from experiments.studies.cases import on_the_disc, plot_budgets, table, table_over_seeds, under_the_shell

SHELL = {"preset": "nb-iot-shell"}
BUDGETS = (75, 110, 150, 220)
EAGER = {"centre.shares": "llrs-always"}
BY_PILOTS = {"allocation.gains": "pilots", "satellites.path_budget": 110}
SPENDING = {
    "pilots": {"allocation.gains": "pilots"},
    "greedy": {"allocation.method": "greedy"},
    "slm": {"allocation.method": "slm"},
    "round-robin": {"allocation.method": "round-robin"},
}


def case(name: str, units: int, senders: float, per_tone: int = 1) -> dict:
    """`senders` ask for a grant, for each satellite."""
    grants = {"nb_iot.resource_units": units, "nb_iot.terminals_per_tone": per_tone}
    return SHELL | grants | {"run.detectors": name} | under_the_shell(senders)


HYBRID = case("hybrid", 3, 37)
FULL = case("hybrid", 3, 53, per_tone=2)
LIGHT = case("hybrid", 4, 35)
DISC = LIGHT | on_the_disc(800)
CROWDED_DISC = FULL | on_the_disc(1200)
COARSE = {"terminals.position_error_m": 2000}
SHORT = {"nb_iot.segment_ms": 32}
TIGHT = {"nb_iot.mcs": 2}  # at 8 units, the lowest MCS pads the block
RECEIVERS = {
    "standard": case("standard", 8, 11) | TIGHT,
    "any-satellite": case("any-satellite", 8, 26) | TIGHT | BY_PILOTS,
    "shared-packets": case("shared-packets", 5, 38) | {"detection.rounds": 4},  # fewer rounds in a try save work
    "hybrid": HYBRID,
    "hybrid, two on a tone": FULL,
    "on-demand": case("on-demand", 3, 37),
    "on-demand, two on a tone": case("on-demand", 3, 53, per_tone=2),
    "clusters": case("central-gmp", 3, 37) | {"centre.cluster_size": 16},
    "clusters with LLRs": case("central-gmp", 3, 37) | EAGER,
    "clusters with LLRs, two on a tone": case("central-gmp", 3, 53, per_tone=2) | EAGER,
}
SEGMENTS = {"nb_iot.segment_ms": 64}
KNOWLEDGE = {
    "places to 100 m": FULL | SEGMENTS,
    "places to 2 km": case("hybrid", 3, 45, per_tone=2) | COARSE | SEGMENTS,
    "places to 2 km, past the limit": FULL | COARSE | SEGMENTS,
    "unknown places": case("hybrid", 3, 37, per_tone=2) | SEGMENTS | {"receiver.positions": "unknown"},
}
TOGETHER = {
    "crowded disc": CROWDED_DISC,
    "crowded disc, 2 km": CROWDED_DISC | COARSE,
    "crowded disc, 32 ms": CROWDED_DISC | SHORT,
    "crowded disc, 2 km and 32 ms": CROWDED_DISC | COARSE | SHORT,
}
ON_A_BUDGET = {
    "4 units": LIGHT,
    **{f"4 units, 150 by {way}": LIGHT | keys | {"satellites.path_budget": 150} for way, keys in SPENDING.items()},
    "disc": DISC,
    **{
        f"disc, {budget} by {way}": DISC | keys | {"satellites.path_budget": budget}
        for way, keys in SPENDING.items()
        for budget in BUDGETS
    },
}


def harder(orbits: str) -> dict[str, dict]:
    return {
        "segments of 32 ms": HYBRID | SHORT,
        "15 kHz": case("hybrid", 6, 20, per_tone=2) | {"nb_iot.spacing_hz": 15_000},
        "120 km an hour": HYBRID | {"terminals.speed_kmh": 120},
        "positions to 2 km": HYBRID | COARSE,
        "2 km and 32 ms": HYBRID | COARSE | SHORT,
        "silent neighbours": HYBRID | {"radio.adjacent_carriers": "silent"},
        "Starlink": HYBRID | {"orbits": {"file": orbits, "name_filter": "DTC"}},
    }


if __name__ == "__main__":
    args = options(__doc__, out="out/nb-iot", orbits="../shared/data/orbits/starlink.tle", only="")
    found = table(RECEIVERS | KNOWLEDGE | harder(args.orbits) | TOGETHER | ON_A_BUDGET, args.out, args.only)
    if not args.only:
        table_over_seeds({"hybrid, two on a tone": FULL}, args.out)
    if all(label in found for label in ON_A_BUDGET if label.startswith("disc")):
        lines = {way: [f"disc, {budget} by {way}" for budget in BUDGETS] for way in SPENDING}
        plot_budgets("nb-iot-budgets", lines, "disc", BUDGETS[0], Path(args.out))
