"""The cases on which the forecast is fitted, and those on which it is then judged."""

import numpy as np

SITE = {"preset": "ntn-iot", "satellites.path_budget": None, "allocation": {"method": "greedy", "gains": "given"}}
DISC = {
    "preset": "ntn-shell",
    "terminals": {"area": "disc", "radius_km": 1200, "count": 2000},
    "centre.cluster_size": 6,
    "satellites.path_budget": None,
}
MIXTURE = {"centre.shares": "llrs"}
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


def nb_iot_case(number: int, place: dict | None = None) -> tuple[str, int | None, dict]:
    """In that `place`, or else under a whole small constellation, whose link is kinder so that it serves anybody."""
    generator = np.random.default_rng([2027, number])

    def one_of(*options):
        return options[generator.integers(len(options))]

    name, followers, keys, lengths = _OF_NB_IOT[number % len(_OF_NB_IOT)]
    grants = {"nb_iot.resource_units": one_of(*lengths), "nb_iot.terminals_per_tone": one_of(2, 3)}
    world = {
        "orbits": one_of(*_SHELLS),
        "terminals": {"count": 1000, "environment": one_of("rural", "suburban")},
        "satellites.g_over_t_db_k": one_of(-14, -11),
        "radio.extra_loss_db": one_of(0, 2),
    }
    return name, followers, {"preset": "nb-iot-shell"} | keys | grants | (place or world)


_NB_IOT_DISC = {"terminals": DISC["terminals"] | {"count": 500}}
_NB_IOT_SITE = {"preset": "nb-iot", "satellites.path_budget": None, "allocation.method": "greedy"}
# Receivers that combine no evidence take minutes for each load, so they are not among these.
_NB_IOT_HELD_OUT = (16, 17, 18, 19, 21, 24, 25)
FITTED = {
    **_CHOSEN,
    **{f"drawn {number}": drawn_case(number) for number in range(20)},
    **{f"NB-IoT {number}": nb_iot_case(number, _NB_IOT_DISC) for number in range(4)},
    **{f"NB-IoT {number}": nb_iot_case(number) for number in (4, 5, 8, 9)},
    **{f"NB-IoT {number}": nb_iot_case(number, _NB_IOT_SITE) for number in range(40, 48)},
}
HELD_OUT = {
    **{f"drawn {number}": drawn_case(number) for number in range(20, 40)},
    **{f"NB-IoT {number}": nb_iot_case(number) for number in _NB_IOT_HELD_OUT},
}
