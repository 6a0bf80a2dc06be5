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
BUDGETS = (150, 220, 300, 400)
LONG = {"nb_iot.resource_units": 8, "nb_iot.mcs": 2}  # at 8 units, the lowest MCS pads the block
TWICE = LONG | {"nb_iot.repetitions": 2}
FOUR_TIMES = LONG | {"nb_iot.repetitions": 4}
TWO_REPLICAS = {"nb_iot.replicas": 2}
MORE_ROUNDS = {"detection.rounds": 200}
SLOW_LINKS = {"isl.rate_mbps": 10}


def case(name: str, senders: float, satellites: int = SHELL_SATELLITES) -> dict:
    """`senders` are for each satellite and frame. With replicas, a frame has several occasions."""
    return SHELL | {"run.detectors": name} | under_the_shell(senders, satellites)


def disc_case(name: str, count: int) -> dict:
    return SHELL | {"run.detectors": name} | on_the_disc(count)


RECEIVERS = {
    "standard": case("standard", 12) | TWICE,
    "any-satellite": case("any-satellite", 52) | TWICE,
    "shared-packets": case("shared-packets", 110) | TWICE,
    "on-demand": case("on-demand", 58),
    "hybrid": case("hybrid", 58),
}
OTHER_SETTINGS = {
    "standard, four repetitions": case("standard", 27) | FOUR_TIMES,
    "standard, two replicas": case("standard", 17) | LONG | TWO_REPLICAS,
    "standard, two repetitions and replicas": case("standard", 40) | TWICE | TWO_REPLICAS,
    "any-satellite, own cell": case("any-satellite", 56) | FOUR_TIMES | {"receiver.searches": "own-cell"},
    "any-satellite, four repetitions": case("any-satellite", 107) | FOUR_TIMES,  # it needs 17 GB
    "shared-packets, one repetition": case("shared-packets", 50) | LONG,
    "shared-packets, 10 Mb/s": case("shared-packets", 38) | LONG | SLOW_LINKS,
    "hybrid, 10 Mb/s": case("hybrid", 58) | SLOW_LINKS,
}
LOADS = {
    **{f"hybrid, {senders} senders": case("hybrid", senders) for senders in (54, 66)},
    "shared-packets, 116 senders": case("shared-packets", 116) | TWICE,
    "shared-packets, 200 rounds": case("shared-packets", 122) | TWICE | MORE_ROUNDS,
    "crowded disc": disc_case("hybrid", 2100),
    "crowded disc, 200 rounds": disc_case("hybrid", 2100) | MORE_ROUNDS,
}
# Each receiver's rows offer the same packets a second.
LENGTHS_ON_THE_DISC = {
    "disc, any-satellite, two repetitions": disc_case("any-satellite", 1700) | TWICE,
    "disc, any-satellite, one repetition": disc_case("any-satellite", 850) | LONG,
    "disc, any-satellite, two replicas": disc_case("any-satellite", 2550) | LONG | TWO_REPLICAS,
    "disc, shared-packets, two repetitions": disc_case("shared-packets", 3200) | TWICE,
    "disc, shared-packets, one repetition": disc_case("shared-packets", 1600) | LONG,
    "disc, shared-packets, four repetitions": disc_case("shared-packets", 6400) | FOUR_TIMES,
    "disc, shared-packets, five units": disc_case("shared-packets", 890),
    "disc, shared-packets, two replicas": disc_case("shared-packets", 4800) | LONG | TWO_REPLICAS,
}
DISC = disc_case("hybrid", 1200)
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
        "Starlink, any-satellite": case("any-satellite", 58, STARLINK_SATELLITES) | TWICE | starlink,
        "Starlink, hybrid": case("hybrid", 56, STARLINK_SATELLITES) | starlink,
        **{f"Kinéis, {name}": SHELL | kineis | LONG | {"run.detectors": name, "run.frames": 2} for name in receivers},
    }


if __name__ == "__main__":
    args = options(__doc__, out="out/contention", orbits="../shared/data/orbits", only="")
    cases = RECEIVERS | OTHER_SETTINGS | LOADS | LENGTHS_ON_THE_DISC | ON_THE_DISC | other_constellations(args.orbits)
    found = table(cases, args.out, args.only)
    if not args.only:
        table_over_seeds(RECEIVERS, args.out)
    on_a_budget = [f"disc, {budget} paths" for budget in BUDGETS]
    if all(label in found for label in ["disc", *on_a_budget]):
        plot_budgets("contention-budgets", {"hybrid": on_a_budget}, "disc", BUDGETS[0], Path(args.out))
