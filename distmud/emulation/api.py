"""`run`."""

from contextlib import closing

from distmud.detection.distributed import warm_up
from distmud.emulation import runtime
from distmud.emulation.director import Director, OnProgress
from distmud.emulation.preflight import Mission
from distmud.errors import InputError, warn
from distmud.reporting.result import Result
from distmud.scenario.settings import Scenario


def run(scenario: Scenario, *, address: str | None = None, on_progress: OnProgress | None = None) -> Result:
    """Emulate a scenario, with one Ray actor for each satellite and centralized detector, and a coordinator.

    Args:
        address: the HOST:PORT of a Ray cluster to join. Without it, the Ray that this process has started is
            used, or else one is started on loopback for this run.
        on_progress: called with what is under way and the share of the run that is done.

    Raises:
        InputError: the scenario cannot be run.
        RunError: the run could not finish. Its `result` holds what was finished.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"run takes a Scenario, not {type(scenario).__name__}. Use Scenario() or Scenario.load(path).")
    tell = on_progress or (lambda label, share: None)
    mission = Mission(scenario)
    mission.require_feasible()
    for text in mission.warnings:
        warn(text)
    # Compiled once here, the kernels are in the cache before the actors look for them.
    tell("compiling", 0)
    warm_up(mission.world.codebook.shape[1])
    tell("starting Ray", 0)
    with runtime.session(address, scenario.satellites.count + len(scenario.run.detectors)) as nodes:
        from distmud.emulation.ray_team import RayTeam

        with closing(RayTeam(scenario)) as team:
            team.start(nodes)
            result = Director(mission, team, on_progress).run()
    for text in result.warnings[len(mission.warnings) :]:
        warn(text)
    return result
