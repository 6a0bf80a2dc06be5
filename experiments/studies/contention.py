"""Devices that ask for no grant: each receiver under the whole shell, and what harder settings cost on a disc."""

from pathlib import Path

from experiments.common import options
from experiments.studies.cases import (
    SHELL_SATELLITES,
    on_the_disc,
    plot_budgets,
    table,
    table_over_seeds,
    under_the_shell,
)

SHELL = {"preset": "contention-shell"}
STARLINK_SATELLITES = 649
WIDE_DISC_KM = 4000
BUDGETS = (150, 220, 300, 400)
LONG = {"nb_iot.resource_units": 8, "nb_iot.mcs": 2}  # at 8 units, the lowest MCS pads the block
TWICE = LONG | {"nb_iot.repetitions": 2}
FOUR_TIMES = LONG | {"nb_iot.repetitions": 4}
TWO_REPLICAS = {"nb_iot.replicas": 2}
SLOW_LINKS = {"isl.rate_mbps": 10}


def case(name: str, senders: float, satellites: int = SHELL_SATELLITES) -> dict:
    """`senders` are for each satellite and frame. With replicas, a frame has several occasions."""
    return SHELL | {"run.detectors": name} | under_the_shell(senders, satellites)


RECEIVERS = {
    "standard": case("standard", 12) | TWICE,
    "any-satellite": case("any-satellite", 56) | FOUR_TIMES,
    "shared-packets": case("shared-packets", 106) | TWICE,
    "on-demand": case("on-demand", 58),
    "hybrid": case("hybrid", 58),
}
OTHER_SETTINGS = {
    "standard, four repetitions": case("standard", 27) | FOUR_TIMES,
    "standard, two replicas": case("standard", 17) | LONG | TWO_REPLICAS,
    "standard, two repetitions and replicas": case("standard", 40) | TWICE | TWO_REPLICAS,
    "any-satellite, two repetitions": case("any-satellite", 21) | TWICE,
    "any-satellite, two replicas": case("any-satellite", 30) | LONG | TWO_REPLICAS,
    "shared-packets, one repetition": case("shared-packets", 35) | LONG,
    "shared-packets, 10 Mb/s": case("shared-packets", 35) | LONG | SLOW_LINKS,
    "hybrid, 10 Mb/s": case("hybrid", 58) | SLOW_LINKS,
}
LOADS = {
    **{f"hybrid, {senders} senders": case("hybrid", senders) for senders in (54, 66)},
    "shared-packets, 115 senders": case("shared-packets", 115) | TWICE,
}
SHARING = SHELL | {"run.detectors": "shared-packets"}
# Four repetitions under the whole shell would need about 25 GB.
ON_A_WIDE_DISC = {
    "wide disc, two repetitions": SHARING | on_the_disc(6600, WIDE_DISC_KM) | TWICE,
    "wide disc, four repetitions": SHARING | on_the_disc(9000, WIDE_DISC_KM) | FOUR_TIMES,
    "wide disc, two replicas": SHARING | on_the_disc(4500, WIDE_DISC_KM) | LONG | TWO_REPLICAS,
}
DISC = SHELL | {"run.detectors": "hybrid"} | on_the_disc(1200)
ON_DEMAND = {"run.detectors": "on-demand"}
ON_THE_DISC = {
    "disc": DISC,
    "disc, on-demand": DISC | ON_DEMAND,
    "disc, clusters": DISC | {"run.detectors": "central-gmp"},
    "disc, 10 Mb/s": DISC | SLOW_LINKS,
    "disc, on-demand, 10 Mb/s": DISC | ON_DEMAND | SLOW_LINKS,
    "disc, 120 km an hour": DISC | {"terminals.speed_kmh": 120},
    **{f"disc, orbits to {metres} m": DISC | {"satellites.position_error_m": metres} for metres in (100, 300, 1000)},
    "disc, clocks to 10 µs": DISC | {"satellites.clock_error_ns": 10_000},
    **{f"disc, {budget} paths": DISC | {"satellites.path_budget": budget} for budget in BUDGETS},
}


def other_constellations(orbits: str) -> dict[str, dict]:
    """`orbits` is a folder with CelesTrak's starlink.tle and iot.tle."""
    starlink = {"orbits": {"file": f"{orbits}/starlink.tle", "name_filter": "DTC"}}
    kineis = {"orbits": {"file": f"{orbits}/iot.tle", "name_filter": "KINEIS"}, "terminals.count": 1000}
    receivers = "standard", "any-satellite", "hybrid"
    return {
        "Starlink, standard": case("standard", 12, STARLINK_SATELLITES) | TWICE | starlink,
        "Starlink, any-satellite": case("any-satellite", 64, STARLINK_SATELLITES) | FOUR_TIMES | starlink,
        "Starlink, hybrid": case("hybrid", 56, STARLINK_SATELLITES) | starlink,
        **{f"Kinéis, {name}": SHELL | kineis | LONG | {"run.detectors": name, "run.frames": 2} for name in receivers},
    }


if __name__ == "__main__":
    args = options(__doc__, out="out/contention", orbits="../shared/data/orbits", only="")
    cases = RECEIVERS | OTHER_SETTINGS | LOADS | ON_A_WIDE_DISC | ON_THE_DISC | other_constellations(args.orbits)
    found = table(cases, args.out, args.only)
    if not args.only:
        table_over_seeds(RECEIVERS, args.out)
    on_a_budget = [f"disc, {budget} paths" for budget in BUDGETS]
    if all(label in found for label in ["disc", *on_a_budget]):
        plot_budgets("contention-budgets", {"hybrid": on_a_budget}, "disc", BUDGETS[0], Path(args.out))
