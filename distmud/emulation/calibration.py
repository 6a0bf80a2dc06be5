"""What a round of detection and decoding costs on this processor, and the budgets that a share of it allows."""

from dataclasses import replace
from typing import Any

import numpy as np

from distmud.emulation.planning import decode_budgets_of
from distmud.errors import warn
from distmud.receivers.distributed import Hybrid
from distmud.receivers.frame_exchange import FrameHybrid
from distmud.receivers.view import Job, View
from distmud.results.result import Calibration
from distmud.scenario.settings import Scenario, coded
from distmud.simd.pool import Pool
from distmud.stopwatch import thread_seconds

_SYMBOLS, _ROUNDS, _HYPOTHESES_PER_RE = 256, 8, 256
_TYPICAL_ROUNDS = 4


def budgets_for(
    scenario: Scenario, share: float, costs: dict[int, tuple[float, float, float]], users: int
) -> tuple[dict[str, Any], Calibration]:
    """The keys to set. Decoding comes first, since a terminal with no home is lost; targets get the rest."""
    fixed, each, packet = np.array([costs.get(index, (0, 1, 1)) for index in range(scenario.satellites.count)]).T
    rounds = scenario.detection.rounds or _TYPICAL_ROUNDS
    per_second = scenario.run.symbol_rate_hz * rounds
    spare = share / per_second - fixed
    if (spare < 0).any():
        warn(f"A cpu_share of {share:g} is too small: even with no targets it takes {fixed.max() * per_second:.2g}.")
    values: dict[str, Any] = {"satellites.cpu_share": None}
    if coded(scenario):
        given = [users if budget is None else min(budget, users) for budget in decode_budgets_of(scenario)]
        homes = np.minimum((spare / packet).clip(0, users).astype(int), given)
        values["satellites.decode_budget"], spare = homes.tolist(), spare - homes * packet
    values["satellites.load_budget"] = (spare / each).clip(0, 1e15).astype(int).tolist()
    fixed_ns, hypothesis_ns, decode_ns = ((seconds * 1e9).tolist() for seconds in (fixed, each, packet))
    return values, Calibration(
        cpu_share=share,
        rounds=rounds,
        fixed_ns=fixed_ns,
        hypothesis_ns=hypothesis_ns,
        decode_ns=decode_ns if coded(scenario) else None,
    )


def calibrate(view: View, index: int) -> tuple[float, float, float]:
    """CPU seconds per symbol and round: those of no targets, of each hypothesis, and of each user that it decodes."""
    scenario = view.scenario.with_values({"detection": {"schedule": "round-robin", "rounds": 2 * _ROUNDS}})
    view = replace(view, scenario=scenario, matching=np.ones_like(view.matching), blocks=(0, view.blocks[1]))
    if coded(scenario):
        view = replace(view, homes=np.full(len(view.codebook), -1))
    (fixed, _), (loaded, load) = (
        min(_time(replace(view, budgets=(budget,) * len(view.budgets)), index) for _ in range(3))
        for budget in (0, _HYPOTHESES_PER_RE * len(view.edges))
    )
    decoding = fixed
    if view.homes is not None:
        home = replace(view, budgets=(0,) * len(view.budgets), homes=0 * view.homes + index)
        decoding = min(_time(home, index) for _ in range(3))[0]
    return (
        fixed,
        max(loaded - fixed, 0.01 * loaded) / max(load, 1),
        max(decoding - fixed, 0.01 * fixed) / len(view.codebook),
    )


def _time(view: View, index: int) -> tuple[float, int]:
    """One member of a ring whose every message is lost does all the work of a real one."""
    knowledge = view.knowledge and view.knowledge._replace(activity=None, most_drift=0.0)
    view, symbols = replace(view, knowledge=knowledge), view.blocks[1] if view.framed else _SYMBOLS
    # A home for every user, elsewhere, keeps the ring going.
    peer = len(view.budgets) if view.framed else -1
    view = replace(view, homes=None if view.homes is None else np.where(view.homes < 0, peer, view.homes))
    hybrid, length = (
        (FrameHybrid if view.framed else Hybrid)("hybrid", view),
        symbols + len(view.pilots(symbols).places),
    )
    load = hybrid.prepare(index, Pool()).load
    receiver = hybrid.receiver(Job("hybrid", 0, symbols, (index, peer)))
    shape = (knowledge.air.length(length), 1) if knowledge and knowledge.air else (length, len(view.edges))
    receiver.on_samples(np.ones(shape[::-1], np.complex64).T)
    began = thread_seconds()
    for _ in range(_ROUNDS):
        receiver.on_timeout(peer)
    return (thread_seconds() - began) / (symbols * _ROUNDS), load
