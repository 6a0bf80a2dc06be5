"""What a round of detection and decoding costs on this processor, and the budgets that a share of it allows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import FloatArray
from distmud.emulation.planning.plan import decode_budgets_of
from distmud.errors import warn
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Session
from distmud.receivers.view import Job, View
from distmud.results.result import Calibration
from distmud.scenario.settings import Scenario, coded, path_budgets_of, tracks_packets
from distmud.simd.pool import Pool
from distmud.stopwatch import thread_seconds

_BLOCK_SYMBOLS = 256
_ROUNDS = 8
_TRIES = 3
_HYPOTHESES_PER_RE = 256
_TYPICAL_ROUNDS = 4
_LEAST_SHARE = 0.01  # of a round's time, that enumerating or decoding is taken to add, however noisy the clock


class Costs(NamedTuple):
    """CPU seconds per symbol and round."""

    fixed: float = 0.0  # with no targets
    hypothesis: float = 1.0
    packet: float = 1.0  # for each terminal that it decodes


def budgets_for(
    scenario: Scenario, share: float, costs: dict[int, Costs], users: int
) -> tuple[dict[str, Any], Calibration]:
    """The keys to set. Decoding comes first, since a terminal with no home is lost; targets get the rest."""
    fixed, hypothesis, packet = np.array([costs.get(index, Costs()) for index in range(scenario.satellites.count)]).T
    rounds = scenario.detection.rounds or _TYPICAL_ROUNDS
    rounds_per_second = scenario.run.symbol_rate_hz * rounds
    spare = share / rounds_per_second - fixed
    if (spare < 0).any() and not tracks_packets(scenario):
        needed = fixed.max() * rounds_per_second
        warn(f"A cpu_share of {share:g} is too small: even with no targets it takes {needed:.2g}.")

    values: dict[str, Any] = {"satellites.cpu_share": None}
    if tracks_packets(scenario):
        values |= _path_budgets(scenario, share / rounds_per_second, fixed / users, packet, users)
    elif coded(scenario):
        given = [users if budget is None else min(budget, users) for budget in decode_budgets_of(scenario)]
        homes = np.minimum((spare / packet).clip(0, users).astype(int), given)
        values["satellites.decode_budget"] = homes.tolist()
        spare = spare - homes * packet
    if not tracks_packets(scenario):
        values["satellites.load_budget"] = (spare / hypothesis).clip(0, 1e15).astype(int).tolist()
    return values, Calibration(
        cpu_share=share,
        rounds=rounds,
        fixed_ns=(fixed * 1e9).tolist(),
        hypothesis_ns=(hypothesis * 1e9).tolist(),
        decode_ns=(packet * 1e9).tolist() if coded(scenario) else None,
    )


def _path_budgets(
    scenario: Scenario, seconds: float, path: FloatArray, packet: FloatArray, users: int
) -> dict[str, Any]:
    """On the real link, for `seconds` in each symbol and round. Only those that send cost anything.

    Decoding an even share comes first, and then cancelling all, which takes two visits in a frame.
    """
    activity = scenario.terminals.activity
    decoding = activity * packet * users / len(path)
    cancelling = activity * path * users * 2 / _TYPICAL_ROUNDS
    affordable = (seconds - decoding - cancelling) / (activity * path).clip(1e-15)
    given = [users if budget is None else min(budget, users) for budget in path_budgets_of(scenario)]
    paths = np.minimum(affordable.clip(0, users).astype(int), given)
    if not paths.all():
        excess = (decoding + cancelling).max() / seconds
        warn(f"The cpu_share is too small: decoding and cancelling alone take {excess:.2g} times as much.")
    return {"satellites.path_budget": paths.tolist()}


def calibrate(view: View, index: int) -> Costs:
    """Time one member of a ring whose every message is lost, since it does all the work of a real one."""
    scenario = view.scenario.with_values(
        {"detection": {"schedule": "round-robin", "rounds": 2 * _ROUNDS}, "satellites.path_budget": None}
    )
    knowledge = view.knowledge and view.knowledge._replace(
        activity=None, most_drift=0.0, most_satellite_drift=0.0, most_path_drift=0.0
    )
    view = replace(view, scenario=scenario, knowledge=knowledge, matching=np.ones_like(view.matching))
    users = len(view.codebook)
    peer = len(view.budgets)  # a satellite that does not exist
    # Homes elsewhere keep the ring going, with no decoding here.
    view = replace(view, homes=np.full(users, peer) if coded(scenario) else None)

    fixed, _ = _seconds_and_load(view, index, peer, budget=0)
    loaded, load = _seconds_and_load(view, index, peer, budget=_HYPOTHESES_PER_RE * len(view.edges))
    decoding = fixed
    if coded(scenario):
        decoding, _ = _seconds_and_load(replace(view, homes=np.full(users, index)), index, peer, budget=0)
    hypothesis = max(loaded - fixed, _LEAST_SHARE * loaded) / max(load, 1)
    packet = max(decoding - fixed, _LEAST_SHARE * fixed) / users
    return Costs(fixed, hypothesis, packet)


def _seconds_and_load(view: View, index: int, peer: int, budget: int) -> tuple[float, int]:
    """The least seconds per symbol and round of a few tries, and the hypotheses in them."""
    symbols = view.block_symbols if view.framed else _BLOCK_SYMBOLS
    view = replace(view, budgets=(budget,) * len(view.budgets))
    # The blocks' rule looks up the members' edges, so it needs a peer that is a valid index.
    members = (index, peer if view.framed else -1)
    station = architecture("hybrid", view).prepare(index)
    samples = np.ones(view.sample_shape(symbols), np.complex64)
    pool = Pool()
    seconds = []
    for _ in range(_TRIES):
        session = Session(station, Job("hybrid", 0, symbols, members), index, samples, pool)
        session.start()
        began = thread_seconds()
        reactions = [session.on_failure(members[1]) for _ in range(_ROUNDS)]
        spent = thread_seconds() - began
        # A ring of frames stops once no packet grows surer.
        turns = sum(bool(reaction.sends or reaction.rounds) for reaction in reactions)
        seconds.append(spent / (symbols * max(turns, 1)))
        session.close()
    return min(seconds), station.load.load
