"""What is refused before any actor starts."""

from dataclasses import replace

from distmud import limits
from distmud.emulation.planning.plan import Plan
from distmud.emulation.setup.setting import Setting
from distmud.receivers.catalogue import architecture
from distmud.scenario.policies import has_clusters, is_local, splits_allocation
from distmud.scenario.settings import finds_places


def require_receivers(setting: Setting, plan: Plan | None = None) -> None:
    for name in setting.scenario.run.detectors:
        architecture(name, setting.views.of_receiver(name, plan)).check()


def require_room(setting: Setting) -> None:
    scenario = setting.scenario
    if "central-gmp" in scenario.run.detectors and has_clusters(scenario) and not scenario.centre.cluster_size:
        entries = len(setting.codebook) * len(setting.members)
        advice = "Set centre.cluster_size, to 8 for instance."
        limits.require_at_most("One centre's terminals × satellites", entries, limits.JOINT_PATHS, advice)


def require_feasible(setting: Setting) -> None:
    """A quick method meets the same obstacles as the coordinator's would."""
    scenario = setting.scenario
    method = scenario.allocation.method
    if splits_allocation(scenario) or finds_places(scenario) or not setting.members:
        return
    has_no_limit = method in ("slm", "round-robin") and scenario.satellites.load_budget is None
    if splits_allocation(scenario.with_values({"allocation.method": "greedy"})) and not has_no_limit:
        advice = 'Take "greedy" or "neediest", or "slm" with no satellites.load_budget. They have no such limit.'
        paths = int(setting.sky.paths.is_high.sum())
        limits.require_at_most(f"The number of paths for {method}", paths, limits.OPTIMISED_PATHS, advice)
    if method in ("slm", "exact"):
        scenario = scenario.with_values({"allocation.method": "greedy" if is_local(scenario) else "local-search"})
    require_receivers(setting, replace(setting, scenario=scenario).plan(None))
