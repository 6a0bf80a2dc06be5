"""What the benchmarks share."""

import argparse
import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from distmud import Result, Scenario, run
from distmud.emulation.setup.setting import Setting
from distmud.errors import collected_warnings
from distmud.forecast.population import Population, with_enough_terminals
from distmud.radio.orbits import Constellation
from distmud.radio.sky import Sky
from distmud.radio.world import World
from distmud.results.intervals import mean_interval


@functools.cache
def shell() -> Constellation:
    return Constellation(Scenario().orbits)


def draw(seed: int, snr_db: float | None = None, values: dict[str, Any] | None = None) -> tuple[World, Sky]:
    """The default scenario under one seed."""
    scenario = Scenario().with_values({"run.seed": seed, "radio.snr_db": snr_db, **(values or {})})
    world = World(scenario, shell())
    return world, next(world.skies())


def gains(seed: int, snr_db: float | None = None, values: dict[str, Any] | None = None) -> np.ndarray:
    world, sky = draw(seed, snr_db, values)
    return sky.gains(world.codebook)


def timed(work: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return work(*args, **kwargs), time.process_time() - start


def fastest(work: Callable[..., Any], *args: Any, tries: int = 3, **kwargs: Any) -> float:
    """The least CPU seconds of several tries; the first may compile."""
    return min(timed(work, *args, **kwargs)[1] for _ in range(tries))


def mean_and_margin(values: Sequence[float], scale: float = 1, digits: int = 2) -> str:
    """The mean with its 95% margin."""
    mean, _, high = mean_interval(values)
    return f"{mean * scale:.{digits}f}" + ("" if high is None else f" ± {(high - mean) * scale:.{digits}f}")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(names: Iterable[str]) -> None:
    names = list(names)
    print()
    row(*names)
    print("|" + "---|" * len(names))


def options(description: str | None, **defaults: Any) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    return parser.parse_args()


def run_here(scenario: Scenario) -> Result:
    """On the local engine. The result keeps the warnings."""
    with collected_warnings():
        return run(scenario, engine="local")


def population_of(scenario: Scenario) -> Population:
    """At the scenario's start."""
    with collected_warnings():
        return Population(World(with_enough_terminals(scenario)))


def samples_of(setting: Setting, number: int) -> np.ndarray:
    """All satellites' samples."""
    return np.array(
        [setting.uplink.signal_at(index).samples(number, setting.block_symbols) for index in setting.members]
    )
