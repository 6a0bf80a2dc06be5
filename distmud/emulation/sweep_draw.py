"""One Monte Carlo draw of one point, with every station in this process."""

import functools
import hashlib
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from distmud.emulation.census import census, predicted_rate
from distmud.emulation.director import Director
from distmud.emulation.preflight import Mission
from distmud.emulation.team import LocalTeam
from distmud.errors import DistmudError, collected_warnings
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.reporting.result import Result
from distmud.reporting.sweep_result import Draw
from distmud.scenario.settings import Scenario
from distmud.scenario.study import files_of

_constellation = functools.lru_cache(4)(lambda orbits, content: Constellation(orbits))


def draw_seed(seed: int, draw: int) -> int:
    """The same for every point, so that all methods and settings meet the same channels."""
    return int(generator(seed, Stream.DRAW, draw).integers(2**53))


def run_here(scenario: Scenario, constellation: Constellation | None = None) -> Result:
    """The same decisions as `distmud.run`, without Ray."""
    return Director(Mission(scenario, constellation), LocalTeam(scenario)).run()


def run_draw(scenario: Scenario, draw: int, files: Mapping[Path, bytes]) -> tuple[Draw | str, list[str]]:
    """The draw or the error that stopped it, and its warnings. `files` serves nodes that lack the driver's files."""
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), collected_warnings():
        paths = {key: _at_hand(path, files[path], Path(folder, key)) for key, path in files_of(scenario).items()}
        content = hashlib.sha256(files[scenario.orbits.file] if scenario.orbits.file else b"").digest()
        scenario = scenario.with_values({"run.seed": draw_seed(scenario.run.seed, draw), **paths})
        try:
            mission = Mission(scenario, _constellation(scenario.orbits, content))
            result = Director(mission, LocalTeam(scenario)).run()
        except DistmudError as error:
            return f"In draw {draw}: {error}", []
    world = mission.world
    predicted = float(predicted_rate(world, mission.first.gains(world.codebook).sum(axis=(0, 2))))
    first = (
        {"census": census(world), "codebook_source": world.codebook_source} if draw == 0 and result.detectors else {}
    )
    return Draw.of(result, predicted_bound=predicted, **first), result.warnings


def _at_hand(path: Path, content: bytes, folder: Path) -> Path:
    with suppress(OSError):
        if path.read_bytes() == content:
            return path
    folder.mkdir()
    (folder / path.name).write_bytes(content)
    return folder / path.name
