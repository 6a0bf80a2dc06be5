"""The forecast against the emulation: the terminals served at a BLER of 0.1, and the work and the bytes near there.

Emulated answers are kept in `--out`, so that the constants can be fitted again without them being run again.
"""

import functools
import json
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.special import logit

from distmud import Scenario
from distmud.errors import collected_warnings
from distmud.forecast import model
from distmud.forecast.capacity import MOST_TURNED_AWAY, capacity
from distmud.forecast.designs import Design
from distmud.forecast.population import Population
from experiments.common import header, options, population_of, row, run_here
from experiments.studies.forecast_cases import FITTED, HELD_OUT

BLER = 0.1
MARGINS_DB = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1)
STRIDE = 1.14  # from one emulated load to the next
RESOLUTION = 1.15
STEPS = 8
FLOOR_WEIGHT = 4
LEAST_SPAN = 0.5  # of the logarithm of the rounds, for a slope to mean anything
CASES = FITTED | HELD_OUT


@functools.cache
def setting(label: str) -> tuple[str, Scenario, Population, Design]:
    name, followers, values = CASES[label]
    scenario = Scenario(**values).with_values({"run.detectors": name})
    with collected_warnings():
        return name, scenario, population_of(scenario), Design({}, followers)


def way_of(label: str) -> str:
    name, scenario, population, design = setting(label)
    return model.way_of(name, scenario.with_values(design.at(1000, population.satellites)))


def forecast(label: str) -> int:
    name, scenario, population, design = setting(label)
    return capacity(population, scenario, name, design, BLER, 40 * population.satellites).terminals


def emulated_at(label: str, terminals: int, packets: int = 1000) -> dict:
    """It stops early where the receiver is plainly overloaded."""
    name, scenario, population, design = setting(label)
    frames = math.ceil(packets / (terminals * scenario.terminals.activity))
    draws = min(frames, 12)
    values = design.at(terminals, population.satellites)
    values = values | {"terminals.count": population.with_unseen(terminals), "run.frames": math.ceil(frames / draws)}
    found = []
    turned_away = 0
    for seed in range(draws):
        result = run_here(scenario.with_values(values | {"run.seed": 1 + seed}))
        found.append(result.detectors[name])
        turned_away += result.turned_away or 0
        if sum(one.packet_errors for one in found) > 3 * BLER * packets:
            break
    sent = sum(one.packets for one in found)
    bler = (sum(one.packet_errors for one in found) + 0.5) / (sent + 1)
    without_room = turned_away / (sent + turned_away)
    return {
        "bler": bler,
        "worst": max(bler, without_room * BLER / MOST_TURNED_AWAY),
        "gops": np.mean([one.busiest_gops for one in found]),
        "bytes": np.mean([one.isl_bytes / one.symbols for one in found]),
    }


def emulated(label: str) -> dict:
    """It steps until the BLER crosses the target, halves that step, and then draws a line in log odds.

    A fitted case starts from a light load, which shows its error floor.
    """
    least = 2 * setting(label)[2].satellites
    expected = forecast(label)
    terminals = max(round(expected * (1 / 3 if label in FITTED else 0.93)), least)
    points = {}
    while True:
        points[terminals] = emulated_at(label, terminals)
        served = max((count for count in points if points[count]["worst"] <= BLER), default=0)
        failed = min((count for count in points if count > served), default=math.inf)
        if failed == least:
            return {"terminals": 0, "points": points}
        if failed < RESOLUTION * served:
            break
        if not served:
            terminals = max(round(failed / (STRIDE if len(points) < 3 else 2)), least)
        elif failed == math.inf:
            terminals = round(max(served * STRIDE, 0.93 * expected))
        else:
            terminals = round(math.sqrt(served * failed))
    low, target, high = logit([points[served]["worst"], BLER, points[failed]["worst"]])
    terminals = served + (failed - served) * (target - low) / (high - low)
    return {"terminals": terminals, "at": served, "points": points} | points[served]


def predicted(label: str, terminals: int) -> model.Prediction:
    name, scenario, population, design = setting(label)
    return model.predict(population, scenario.with_values(design.at(terminals, population.satellites)), name, terminals)


def ratios(label: str, truth: dict) -> tuple[float, float, float]:
    """Forecast over emulated. The costs are compared at the same share of each one's own capacity."""
    terminals = forecast(label)
    near = max(round(terminals * truth["at"] / truth["terminals"]), 1)
    found = predicted(label, near)
    return (
        terminals / truth["terminals"],
        found.gops / truth["gops"],
        found.isl_bytes_per_symbol / (truth["bytes"] or 1) or 1,
    )


def floor_error(truths: dict) -> float:
    """At each case's lightest load, where packets are lost to noise and not to each other."""
    errors = []
    for label, truth in truths.items():
        lightest = min(truth["points"], key=int)
        errors.append(np.sqrt(predicted(label, int(lightest)).bler) - np.sqrt(truth["points"][lightest]["bler"]))
    return float(np.square(errors).sum())


def fitted_cost(truths: dict, key: str) -> model.Cost:
    """A line in logarithms, through every emulated load that met the target. Each case has the same weight."""
    rows = []
    for label, truth in truths.items():
        scale = forecast(label) / truth["terminals"]
        passing = {int(count): point for count, point in truth["points"].items() if point["bler"] <= BLER}
        for count, point in passing.items():
            found = predicted(label, round(scale * count))
            if counted := found.gops if key == "gops" else found.isl_bytes_per_symbol:
                rows.append((np.log(found.rounds), np.log(point[key] / counted), len(passing) ** -0.5))
    if not rows:
        return model.Cost()
    rounds, excess, weights = np.array(rows).T
    power, offset = 0.0, np.average(excess, weights=weights**2)
    if np.ptp(rounds) > LEAST_SPAN:
        power, offset = np.polyfit(rounds, excess, 1, w=weights)
    return model.Cost(float(f"{np.exp(offset):.3g}"), round(float(power), 2))


def fit(way: str, truths: dict) -> model.Fit:
    """For each margin, the crowding makes the capacities right on average. The least error decides between them."""

    served = {label: truth for label, truth in truths.items() if truth["terminals"]}

    @functools.cache
    def errors(margin_db: float, crowding: float) -> np.ndarray:
        model.FITS[way] = model.Fit(margin_db, crowding)
        return np.log([forecast(label) / truth["terminals"] + 1e-2 for label, truth in served.items()])

    outcomes = []
    for margin_db in MARGINS_DB:
        crowding = 1.0
        for _ in range(STEPS):  # capacity is about inverse to it, unless the tones are what limits it
            crowding = round(float(np.clip(crowding * np.exp(errors(margin_db, crowding).mean()), 0.7, 3)), 2)
        squares = np.square(errors(margin_db, crowding)).sum()
        model.FITS[way] = model.Fit(margin_db, crowding)
        outcomes.append((squares + FLOOR_WEIGHT * floor_error(truths), margin_db, crowding))
    _, margin_db, crowding = min(outcomes)
    model.FITS[way] = model.Fit(margin_db, crowding)
    return model.Fit(margin_db, crowding, fitted_cost(served, "gops"), fitted_cost(served, "bytes"))


if __name__ == "__main__":
    args = options(__doc__, out="out/forecast", fit=0, workers=2, waveform="nb-iot", only="")
    Path(args.out).mkdir(parents=True, exist_ok=True)
    chosen = [label for label in CASES if label.startswith("NB-IoT") == (args.waveform == "nb-iot")]
    chosen = [label for label in chosen if args.only in label]
    paths = {label: Path(args.out, f"{label.replace('/', '-')}.json") for label in chosen}
    missing = [label for label in chosen if not paths[label].exists()]
    with ProcessPoolExecutor(args.workers) as pool:
        for label, truth in zip(missing, pool.map(emulated, missing), strict=True):
            paths[label].write_text(json.dumps(truth))
    truths = {label: json.loads(path.read_text()) for label, path in paths.items()}
    if args.fit:
        for way in dict.fromkeys(way_of(label) for label in chosen if label in FITTED):
            model.FITS[way] = fit(
                way, {label: truths[label] for label in chosen if label in FITTED and way_of(label) == way}
            )
            print(way, model.FITS[way], flush=True)
    for title, cases in (("Fitted", FITTED), ("Held out", HELD_OUT)):
        header([title, "Receiver", "Terminals, emulated", "Forecast ÷ emulated: terminals", "GOP/s", "Bytes"])
        for label in filter(cases.__contains__, chosen):
            name = cases[label][0]
            truth = truths[label]
            cells = (
                [f"{ratio:.2f}" for ratio in ratios(label, truth)] if truth["terminals"] else [forecast(label), "", ""]
            )
            row(label, name, f"{truth['terminals']:,.0f}", *cells)
