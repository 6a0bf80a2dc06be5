"""`distmud allocate`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distmud.cli import console, options
from distmud.errors import InputError, warn

if TYPE_CHECKING:
    from distmud.allocation.targets.api import Allocation
    from distmud.reporting.table import Table

_ALL = "slm,local-search,greedy,greedy-uncapped,round-robin,exact"


def allocate(
    source: Annotated[Path | None, typer.Argument(help="A scenario, or linear gains in .npy, .npz or .mat.")] = None,
    orbits: options.Orbits = None,
    settings: options.Set = None,
    compare: Annotated[str, typer.Option(metavar="METHODS", help="Methods to set beside allocation.method.")] = _ALL,
    axes: Annotated[str, typer.Option(help="The gains' stored order: N resources, K users, J satellites.")] = "NKJ",
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="The gains' name in their file.")] = None,
    plugin: options.Plugin = None,
    as_json: options.Json = False,
) -> None:
    """Choose who detects whom, and compare the methods. Needs no Ray.

    With your own gains, --set takes allocation keys, waveform.modulation and satellites.load_budget (default: none).
    """
    from distmud.emulation.planning.plan import make_plan
    from distmud.registry import ALLOCATORS
    from distmud.results.storage import FORMAT_VERSION, to_json

    scenario, gains, order = _problem(source, orbits, settings, axes, variable)
    others = [ALLOCATORS.choose(name, "method") for name in compare.split(",") if name.strip()]
    found: dict[str, tuple[Allocation, float]] = {}
    with console.progress_bar() as on_progress:
        methods = list(dict.fromkeys([scenario.allocation.method, *others]))
        for done, method in enumerate(methods):
            on_progress(method, done / len(methods))
            began = time.perf_counter()
            try:
                plan = make_plan(
                    scenario.with_values({"allocation.method": method}), gains, order, range(gains.shape[2])
                )
            except InputError as error:
                if not found:
                    raise
                warn(f"{method} is left out: {error}")
                continue
            for text in () if found else plan.warnings:
                warn(text)
            # All methods get the constraints that the first one settled on.
            caps = {"satellites_per_user": plan.satellites_per_user, "users_per_satellite": plan.users_per_satellite}
            scenario = scenario.with_values({"allocation": caps})
            found[method] = plan.allocation, time.perf_counter() - began
    if as_json:
        records = {name: _record(*entry) for name, entry in found.items()}
        print(
            to_json({"format_version": FORMAT_VERSION, "allocation": records[methods[0]], "methods": records}), end=""
        )
        return
    resources, users, satellites = gains.shape
    console.show(f"{resources} REs, {users} users, {satellites} satellites.")
    for table in _tables(scenario, found):
        console.show_table(table)


def _problem(
    source: Path | None, orbits: Path | None, settings: list[str] | None, axes: str, variable: str | None
) -> tuple[Any, Any, int]:
    from distmud.arrays import finite_array
    from distmud.radio.codebooks import constellation
    from distmud.radio.world import world_under_a_pass
    from distmud.readers.array_file import candidates, choose_variable, is_array_file, read_arrays
    from distmud.readers.axes import readings

    if source is not None and is_array_file(source):
        arrays = read_arrays(source)
        names = ("gains", "G")
        found = candidates(arrays, names, source, variable, or_any=True)
        key = choose_variable(arrays, found, names, source, "--variable", lambda key: arrays[key].ndim == 3)
        (reading,) = readings(finite_array(key, arrays[key], "(N, K, J)", 2, 3), ["NKJ"], axes or "NKJ", key, "--axes")
        console.say(f"Read {reading.describe(key)}.")
        gains = reading.array
        own = ['satellites.load_budget="none"', *(settings or []), f"satellites.count={gains.shape[2]}"]
        scenario = options.scenario_of(None, own, orbits)
        order = len(constellation(scenario.waveform.modulation))
    else:
        scenario = options.scenario_of(source, settings, orbits)
        world = world_under_a_pass(scenario)
        if world.codebook_source:
            console.say(world.codebook_source)
        gains = next(world.skies()).gains(world.codebook)
        order = world.codebook.shape[1]
    if scenario.satellites.cpu_share:
        raise InputError(
            "satellites.cpu_share is measured on the actors. Use distmud run, or give satellites.load_budget."
        )
    return scenario, gains, order


def _record(found: "Allocation", seconds: float) -> dict[str, Any]:
    plain = ("method", "sum_rate", "upper_bound", "status", "violations", "underserved", "history")
    arrays = {"matching": found.matching.astype(int).tolist(), "load": [int(load) for load in found.load]}
    return {key: getattr(found, key) for key in plain} | arrays | {"seconds": seconds}


def _tables(scenario: Any, found: dict[str, tuple["Allocation", float]]) -> list["Table"]:
    from distmud.emulation.planning.plan import budgets_of
    from distmud.errors import listing
    from distmud.reporting.table import Table

    first = next(iter(found.values()))[0]
    satellites = [
        [str(index), listing(targets.nonzero()[0], 40), f"{load:,.0f}", "none" if budget is None else f"{budget:,}"]
        for index, (targets, load, budget) in enumerate(
            zip(first.matching.T, first.load, budgets_of(scenario), strict=True)
        )
    ]
    bound = found["exact"][0].upper_bound if "exact" in found else None
    methods = [
        [
            name,
            f"{one.sum_rate:.5g}",
            f"{one.sum_rate / bound:.2%}" if bound else "–",
            f"{one.load.max():,.0f}",
            one.status,
            f"{seconds:.2f}",
        ]
        for name, (one, seconds) in found.items()
    ]
    return [
        Table(f"The matching of {first.method}", ["Satellite", "Targets", "Load", "Budget"], satellites),
        Table(
            "Methods",
            ["Method", "Sum-rate", "Of the bound", "Busiest load", "Status", "Seconds"],
            methods,
            "The sum-rate is an objective, not a throughput: distmud run measures error rates. "
            "No feasible matching exceeds the bound. Times include loading each method's solver.",
        ),
    ]
