"""The cases on which the forecast is fitted, and those on which it is then judged."""

from collections.abc import Iterable
from typing import Any

import numpy as np

SITE = {"preset": "ntn-iot", "satellites.path_budget": None, "allocation": {"method": "greedy", "gains": "given"}}
DISC = {
    "preset": "ntn-shell",
    "terminals": {"area": "disc", "radius_km": 1200, "count": 2000},
    "centre.cluster_size": 6,
    "satellites.path_budget": None,
}
MIXTURE = {"centre.shares": "llrs"}
EAGER = {"centre.shares": "llrs-always"}
HIGH = {"orbits.altitude_km": 900, "radio.extra_loss_db": 3}
NEEDIEST = {"allocation.method": "neediest"}
# The receiver, the followers of a terminal under a budget, and the keys.
_CHOSEN = {
    "alone, site": ("any-satellite", None, SITE | {"coding.rate": 0.1}),
    "shared, site": ("shared-packets", None, SITE | {"coding.rate": 0.1}),
    "shared, disc": ("shared-packets", None, DISC | {"coding.rate": 0.1}),
    "centre, site": ("central-gmp", None, SITE),
    "clusters, disc": ("central-gmp", None, DISC),
    "ring, site": ("hybrid", None, SITE),
    "asking, site": ("on-demand", None, SITE),
    "local, site": ("hybrid", 6, SITE | NEEDIEST),
    "local, disc": ("hybrid", 10, DISC),
    "on demand, disc": ("on-demand", 10, DISC),
    "rural, 3 dB more": ("any-satellite", None, SITE | {"terminals.environment": "rural", "radio.extra_loss_db": 2.3}),
    "no pattern": ("shared-packets", None, SITE | {"satellites.beamwidth_deg": None}),
    "rate 1/3, 4 satellites": (
        "central-gmp",
        None,
        SITE | {"coding.rate": 1 / 3, "satellites.count": 4, "radio.extra_loss_db": 3},
    ),
    "900 km, clusters of 4": ("central-gmp", None, DISC | HIGH | {"centre.cluster_size": 4}),
    "urban, rate 1/3": (
        "hybrid",
        None,
        SITE | {"terminals.environment": "urban", "coding.rate": 1 / 3, "radio.extra_loss_db": 0},
    ),
    "beams at the site": (
        "on-demand",
        None,
        SITE | {"satellites": {"pointing": "site", "beamwidth_deg": 20}, "coding.rate": 1 / 3},
    ),
    "900 km, 5 followers": ("hybrid", 5, SITE | HIGH | NEEDIEST),
    "rate 1/4, smaller budget": ("hybrid", 8, DISC | {"coding.rate": 0.25}),
    "70° shell, rural": ("hybrid", 10, DISC | {"orbits.inclination_deg": 70, "terminals.environment": "rural"}),
    "rate 1/3, 80° beams": (
        "on-demand",
        6,
        DISC | {"coding.rate": 1 / 3, "satellites.beamwidth_deg": 80, "radio.extra_loss_db": 1},
    ),
    "on demand, site": ("on-demand", 5, SITE | NEEDIEST),
    "mixture, disc": ("central-gmp", None, DISC | MIXTURE),
    "mixture, rate 1/3": ("central-gmp", None, DISC | MIXTURE | {"coding.rate": 1 / 3, "centre.cluster_size": 4}),
    "eager, disc": ("central-gmp", None, DISC | EAGER),
    "eager, rate 1/3": ("central-gmp", None, DISC | EAGER | {"coding.rate": 1 / 3, "centre.cluster_size": 4}),
}
RECEIVERS = ("hybrid", "central-gmp", "on-demand", "shared-packets", "any-satellite")


def drawn_case(number: int) -> tuple[str, int | None, dict]:
    """Nobody chooses these, so none is kinder to the forecast than another. Receivers take turns."""
    generator = np.random.default_rng([2026, number])

    def one_of(*options):
        return options[generator.integers(len(options))]

    name = RECEIVERS[number % len(RECEIVERS)]
    is_alone = name in ("shared-packets", "any-satellite")
    followers = one_of(None, 4, 7) if name in ("hybrid", "on-demand") else None
    clusters = one_of({"centre.cluster_size": 5}, MIXTURE | {"centre.cluster_size": 8})
    world = one_of(SITE | NEEDIEST if followers else SITE, DISC | clusters)
    altitude_km = one_of(500, 700, 900)
    planes = 40 if altitude_km < 600 else 24  # so that a site sees its eight satellites
    values = {
        "orbits": {"altitude_km": altitude_km, "inclination_deg": one_of(53, 63, 87), "planes": planes},
        "satellites.beamwidth_deg": one_of(90, 120, None),
        "terminals.environment": one_of("rural", "suburban", "urban"),
        "coding.rate": one_of(1 / 8, 1 / 6, 1 / 4) if is_alone else one_of(1 / 6, 1 / 4, 0.3, 0.4),
        "radio.extra_loss_db": one_of(0, 1.5, 3),
    }
    return name, followers, world | values


# The receiver, the followers of a terminal under a budget, its keys, and the lengths that suit it.
_OF_NB_IOT = (
    ("hybrid", None, {}, (3, 4, 6)),
    ("standard", None, {}, (8, 10)),
    ("on-demand", None, {}, (3, 4, 6)),
    ("central-gmp", None, {}, (4, 6)),
    ("shared-packets", None, {"detection.rounds": 4}, (6, 8)),
    ("hybrid", 4, {"allocation.gains": "pilots"}, (4, 6)),
    ("any-satellite", None, {}, (8, 10)),
    ("central-gmp", None, MIXTURE | {"centre.cluster_size": 4}, (4, 6)),
)
_SHELLS = (
    {"planes": 6, "per_plane": 11, "altitude_km": 780, "inclination_deg": 86.4, "pattern": "star", "phasing": 3},
    {"planes": 6, "per_plane": 8, "altitude_km": 715, "inclination_deg": 47, "phasing": 1},
    {"planes": 9, "per_plane": 10, "altitude_km": 1000, "inclination_deg": 53, "phasing": 4},
    {"planes": 12, "per_plane": 12, "altitude_km": 700, "inclination_deg": 45, "phasing": 5},
)


# Short packets and room for many on a tone, so that the BLER sets the limit before the cells are full.
_CROWDED = (
    ("hybrid", None, {}, (2, 3)),
    ("central-gmp", None, EAGER, (2, 3)),
    ("on-demand", None, {}, (2, 3)),
    ("central-gmp", None, {}, (3, 4)),
    ("shared-packets", 4, {"detection.rounds": 4, "allocation.gains": "pilots"}, (4, 5)),
    ("hybrid", 4, {"allocation.gains": "pilots"}, (3,)),
    ("any-satellite", 4, {"allocation.gains": "pilots"}, (6, 8)),
    ("standard", None, {}, (8, 10)),
)
_DENSE = (
    {"planes": 16, "per_plane": 15, "altitude_km": 700, "inclination_deg": 45, "phasing": 7},
    {"planes": 18, "per_plane": 18, "altitude_km": 550, "inclination_deg": 43, "phasing": 5},
)


def nb_iot_case(
    number: int, place: dict | None = None, kinds: tuple = _OF_NB_IOT, shells: tuple = _SHELLS
) -> tuple[str, int | None, dict]:
    """In that `place`, or else under a whole constellation, whose link is kinder so that it serves anybody."""
    generator = np.random.default_rng([2027, number])

    def one_of(*options):
        return options[generator.integers(len(options))]

    name, followers, keys, lengths = kinds[number % len(kinds)]
    grants = {"nb_iot.resource_units": one_of(*lengths), "nb_iot.terminals_per_tone": one_of(2, 3)}
    world = {
        "orbits": one_of(*shells),
        "terminals": {"count": 1000, "environment": one_of("rural", "suburban")},
        "satellites.g_over_t_db_k": one_of(-14, -11),
        "radio.extra_loss_db": one_of(0, 2),
    }
    return name, followers, {"preset": "nb-iot-shell"} | keys | grants | (place or world)


def _drawn(numbers: Iterable[int], **choices: Any) -> dict[str, tuple]:
    return {f"NB-IoT {number}": nb_iot_case(number, **choices) for number in numbers}


_NB_IOT_DISC = {"terminals": DISC["terminals"] | {"count": 500}}
_NB_IOT_SITE = {"preset": "nb-iot", "satellites.path_budget": None, "allocation.method": "greedy"}
_SHELL = {"preset": "nb-iot-shell"}
_CONTENTION = {"preset": "contention-shell"}
_WIDE_DISC = _CONTENTION | {"terminals": {"area": "disc", "radius_km": 2500, "latitude_deg": 10, "count": 1200}}
_SPARSE = _CONTENTION | {"orbits": _SHELLS[3], "satellites.g_over_t_db_k": -14}
_LONG = {"nb_iot": {"resource_units": 8, "mcs": 2}}
_TWICE = {"nb_iot.repetitions": 2}
_OWN_CELL = {"receiver.searches": "own-cell"}
# The whole shell is too slow to fit on for those that cooperate, so recommendations.py judges them there.
_BY_CONTENTION = {
    "NB-IoT contention, standard": ("standard", None, _CONTENTION | _LONG),
    "NB-IoT contention, standard, sparse": ("standard", None, _SPARSE),
    "NB-IoT contention, alone": ("any-satellite", None, _CONTENTION | _LONG | _OWN_CELL),
    "NB-IoT contention, alone, sparse": ("any-satellite", None, _SPARSE | _OWN_CELL),
    "NB-IoT contention, alone, overhearing, disc": ("any-satellite", None, _WIDE_DISC | _LONG),
    "NB-IoT contention, alone, overhearing, repeated": ("any-satellite", None, _WIDE_DISC | _LONG | _TWICE),
    "NB-IoT contention, alone, overhearing, sparse": ("any-satellite", None, _SPARSE),
    "NB-IoT contention, shared, disc": ("shared-packets", None, _WIDE_DISC | _LONG | _OWN_CELL),
    "NB-IoT contention, shared, sparse": ("shared-packets", None, _SPARSE | _OWN_CELL),
    "NB-IoT contention, shared, overhearing, disc": ("shared-packets", None, _WIDE_DISC | _LONG),
    "NB-IoT contention, shared, overhearing, sparse": ("shared-packets", None, _SPARSE),
    "NB-IoT contention, hybrid, disc": ("hybrid", None, _WIDE_DISC),
    "NB-IoT contention, hybrid, 4 units": ("hybrid", None, _WIDE_DISC | {"nb_iot.resource_units": 4}),
    "NB-IoT contention, hybrid, 2 units": ("hybrid", None, _WIDE_DISC | {"nb_iot.resource_units": 2}),
    "NB-IoT contention, on demand, disc": ("on-demand", None, _WIDE_DISC),
}
FITTED = {
    **_BY_CONTENTION,
    **_CHOSEN,
    **{f"drawn {number}": drawn_case(number) for number in range(20)},
    **_drawn(range(4), place=_NB_IOT_DISC),
    **_drawn((4, 5, 8, 9)),
    **_drawn(range(40, 48), place=_NB_IOT_SITE),
    **_drawn(range(48, 56), kinds=_CROWDED),
    **_drawn((57,), place=_NB_IOT_DISC, kinds=_CROWDED),
}
HELD_OUT = {
    **{f"drawn {number}": drawn_case(number) for number in range(20, 40)},
    # Of these, the receivers that are slow to emulate are left to the crowded cases.
    **_drawn((16, 17, 18, 19, 21, 24, 25, 26, 29, 32)),
    **_drawn((*range(64, 72), 81), kinds=_CROWDED),
    **_drawn((72, 79), kinds=_CROWDED, shells=_DENSE),
    "NB-IoT shell, standard": ("standard", None, _SHELL | {"nb_iot.resource_units": 10}),
    "NB-IoT shell, hybrid": ("hybrid", None, _SHELL | {"nb_iot.resource_units": 2}),
}
