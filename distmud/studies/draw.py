"""One Monte Carlo draw of one point, with every satellite in this process."""

import functools
import hashlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import DistmudError, collected_warnings
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.results.result import RunRecord
from distmud.results.sweep_result import Draw
from distmud.scenario.settings import Scenario
from distmud.scenario.study import with_files_at_hand
from distmud.studies.census import census, predicted_rate

_constellation = functools.lru_cache(4)(lambda orbits, content: Constellation(orbits))


def draw_seed(seed: int, draw: int) -> int:
    """The same for every point, so that all methods and settings meet the same channels."""
    return int(generator(seed, Stream.DRAW, draw).integers(2**53))


def draw_result(
    scenario: Scenario, draw: int, files: Mapping[Path, bytes], core_share: float = 1.0
) -> tuple[RunRecord, Experiment] | str:
    """The draw, or the error that stopped it. `files` serves nodes that lack the driver's files."""
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), collected_warnings():
        content = hashlib.sha256(files[scenario.orbits.file] if scenario.orbits.file else b"").digest()
        scenario = scenario.with_values({"run.seed": draw_seed(scenario.run.seed, draw)})
        scenario = with_files_at_hand(scenario, files, Path(folder))
        try:
            experiment = Experiment(scenario, _constellation(scenario.orbits, content))
            return Driver(experiment, LocalEngine(experiment), core_share=core_share).run(), experiment
        except DistmudError as error:
            return f"In draw {draw}: {error}"


def run_draw(scenario: Scenario, draw: int, files: Mapping[Path, bytes]) -> tuple[Draw | str, list[str]]:
    """The draw or its error, and its warnings."""
    outcome = draw_result(scenario, draw, files)
    if isinstance(outcome, str):
        return outcome, []
    result, experiment = outcome
    world = experiment.world
    sky = experiment.first
    snr = np.bincount(sky.paths.terminal, sky.path_gains(world.codebook).sum(axis=1), len(world.terminals))
    predicted = float(predicted_rate(world, snr.astype(float)))
    first = (
        {"census": census(world), "codebook_source": world.codebook_source} if draw == 0 and result.detectors else {}
    )
    return Draw.of(result, predicted_bound=predicted, **first), [
        text for text in result.warnings if draw == 0 or text not in experiment.remarks
    ]
