"""The forecast against the emulation: the terminals served at a BLER of 0.1, and the work and the bytes near there.

Emulated answers are kept in `--out`, so that the constants can be fitted again without them being run again.
"""

import functools
import json
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from distmud import Scenario
from distmud.errors import collected_warnings
from distmud.forecast import model
from distmud.forecast.capacity import Design, capacity
from distmud.forecast.population import Population
from experiments.common import header, options, row, run_here

BLER = 0.1
SITE = {"preset": "ntn-iot", "satellites.path_budget": None, "allocation": {"method": "greedy", "gains": "given"}}
DISC = {
    "preset": "ntn-shell",
    "terminals": {"area": "disc", "radius_km": 1200, "count": 2000},
    "centre.cluster_size": 6,
    "satellites.path_budget": None,
}
HIGH = {"orbits.altitude_km": 900, "radio.extra_loss_db": 3}
NEEDIEST = {"allocation.method": "neediest"}
# The receiver, the followers of a terminal under a budget, and the keys.
FITTED = {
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
}
HELD_OUT = {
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
}
CASES = FITTED | HELD_OUT


@functools.cache
def setting(label: str) -> tuple[str, Scenario, Population, Design]:
    name, followers, values = CASES[label]
    scenario = Scenario(**values).with_values({"run.detectors": name})
    with collected_warnings():
        return name, scenario, Population(scenario), Design({}, followers)


def way_of(label: str) -> str:
    name, scenario, population, design = setting(label)
    return model.way_of(name, scenario.with_values(design.at(1000, population.satellites)))


def forecast(label: str) -> int:
    name, scenario, population, design = setting(label)
    return capacity(population, scenario, name, design, BLER, 40 * population.satellites).terminals


def emulated(label: str, packets: int = 500) -> dict:
    """It steps by a fifth until the BLER crosses the target, and then draws a line in log odds."""
    name, scenario, population, design = setting(label)
    points = {}
    terminals = max(forecast(label), 8 * population.satellites)
    while len(points) < 8:
        frames = math.ceil(packets / (terminals * scenario.terminals.activity))
        values = design.at(terminals, population.satellites) | {"terminals.count": terminals}
        draws = min(frames, 6)
        each = values | {"run.frames": math.ceil(frames / draws)}
        found = [run_here(scenario.with_values(each | {"run.seed": seed})).detectors[name] for seed in range(draws)]
        points[terminals] = {
            "bler": (sum(one.packet_errors for one in found) + 0.5) / (sum(one.packets for one in found) + 1),
            "gops": np.mean([one.busiest_gops for one in found]),
            "bytes": np.mean([one.isl_bytes / one.symbols for one in found]),
        }
        passing = [count for count in points if points[count]["bler"] <= BLER]
        if 0 < len(passing) < len(points):
            low, high = max(passing), min(points.keys() - passing)
            odds = np.log([rate / (1 - rate) for rate in (points[low]["bler"], BLER, points[high]["bler"])])
            return {"terminals": low + (high - low) * (odds[1] - odds[0]) / (odds[2] - odds[0]), "at": low} | points[
                low
            ]
        terminals = round(terminals * 1.2 if passing else terminals / 1.2)
    return {"terminals": 0, "at": terminals} | points[min(points)]


def ratios(label: str, truth: dict) -> tuple[float, float, float]:
    """Forecast over emulated. The costs are compared at the same share of each one's own capacity."""
    name, scenario, population, design = setting(label)
    terminals = forecast(label)
    near = max(round(terminals * truth["at"] / truth["terminals"]), 1)
    found = model.predict(population, scenario.with_values(design.at(near, population.satellites)), name, near)
    return (
        terminals / truth["terminals"],
        found.gops / truth["gops"],
        found.isl_bytes_per_symbol / (truth["bytes"] or 1) or 1,
    )


def fit(truths: dict) -> None:
    for way in model.FITS:
        labels = [label for label in FITTED if way_of(label) == way and truths[label]["terminals"]]
        low, high = -1.5, 3.5
        for _ in range(8):
            model.FITS[way] = model.Fit((low + high) / 2, 1, 1)
            excess = np.mean([np.log(forecast(label) / truths[label]["terminals"] + 1e-3) for label in labels])
            low, high = (model.FITS[way].margin_db, high) if excess > 0 else (low, model.FITS[way].margin_db)
        _, work, traffic = np.exp(-np.log([ratios(label, truths[label]) for label in labels]).mean(axis=0))
        model.FITS[way] = model.Fit(
            round(model.FITS[way].margin_db, 2), round(float(work), 2), round(float(traffic), 2)
        )
        print(f'    "{way}": Fit{tuple(model.FITS[way])},', flush=True)


if __name__ == "__main__":
    args = options(__doc__, out="out/forecast", fit=0, workers=2)
    Path(args.out).mkdir(parents=True, exist_ok=True)
    paths = {label: Path(args.out, f"{label.replace('/', '-')}.json") for label in CASES}
    missing = [label for label in CASES if not paths[label].exists()]
    with ProcessPoolExecutor(args.workers) as pool:
        for label, truth in zip(missing, pool.map(emulated, missing), strict=True):
            paths[label].write_text(json.dumps(truth))
    truths = {label: json.loads(path.read_text()) for label, path in paths.items()}
    if args.fit:
        fit(truths)
    for title, cases in (("Fitted", FITTED), ("Held out", HELD_OUT)):
        header([title, "Receiver", "Terminals, emulated", "Forecast ÷ emulated: terminals", "GOP/s", "Bytes"])
        for label, (name, _, _) in cases.items():
            truth = truths[label]
            cells = (
                [f"{ratio:.2f}" for ratio in ratios(label, truth)] if truth["terminals"] else [forecast(label), "", ""]
            )
            row(label, name, f"{truth['terminals']:,.0f}", *cells)
