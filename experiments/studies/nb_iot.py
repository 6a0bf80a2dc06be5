"""Unchanged NB-IoT devices under the whole shell: the receivers, what harder settings cost, and path budgets."""

from experiments.common import options
from experiments.studies.cases import table

SHELL = {"preset": "nb-iot-shell"}
SEEDS = (1, 2, 3)  # beside the preset's own


def case(name: str, units: int, senders: float, per_tone: int = 1, **more: object) -> dict:
    """`senders` ask for a grant, for each satellite."""
    grants = {"nb_iot.resource_units": units, "nb_iot.terminals_per_tone": per_tone}
    return SHELL | grants | {"run.detectors": name, "terminals.count": round(480 * senders)} | more


HYBRID = case("hybrid", 3, 37)
RECEIVERS = {
    "hybrid": HYBRID,
    "hybrid, two on a tone": case("hybrid", 3, 53, per_tone=2),
    "hybrid, 2 units": case("hybrid", 2, 36),
    "on-demand": case("on-demand", 3, 37),
    "clusters": case("central-gmp", 4, 37),
}
REPEATS = {f"hybrid, seed {seed}": HYBRID | {"run.seed": seed} for seed in SEEDS}


def harder(orbits: str) -> dict[str, dict]:
    return {
        "segments of 32 ms": HYBRID | {"nb_iot.segment_ms": 32},
        "120 km an hour": HYBRID | {"terminals.speed_kmh": 120},
        "positions to 2 km": HYBRID | {"terminals.position_error_m": 2000},
        "Starlink": HYBRID | {"orbits": {"file": orbits, "name_filter": "DTC"}},
    }


if __name__ == "__main__":
    args = options(__doc__, out="out/nb-iot", orbits="../shared/data/orbits/starlink.tle", only="")
    table(RECEIVERS | REPEATS | harder(args.orbits), args.out, args.only)
