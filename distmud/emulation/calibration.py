"""What a round of detection costs on this processor."""

import time
from dataclasses import replace

import numpy as np

from distmud.receivers.distributed import Hybrid
from distmud.receivers.view import Job, View
from distmud.receivers.warm_up import warm_up
from distmud.simd.pool import Pool

_SYMBOLS, _ROUNDS, _HYPOTHESES_PER_RE = 256, 8, 256


def calibrate(view: View, index: int) -> tuple[float, float]:
    """CPU seconds per symbol and round: those of no targets, and those of each hypothesis."""
    warm_up(view)
    scenario = view.scenario.with_values({"detection": {"schedule": "round-robin", "rounds": 2 * _ROUNDS}})
    view = replace(view, scenario=scenario, matching=np.ones_like(view.matching), blocks=(0, 0))
    (fixed, _), (loaded, load) = (
        min(_time(replace(view, budgets=(budget,) * len(view.budgets)), index) for _ in range(3))
        for budget in (0, _HYPOTHESES_PER_RE * len(view.edges))
    )
    return fixed, max(loaded - fixed, 0.01 * loaded) / max(load, 1)


def _time(view: View, index: int) -> tuple[float, int]:
    """One member of a ring whose every message is lost does all the work of a real one."""
    hybrid, peer = Hybrid("hybrid", view), -1
    load = hybrid.prepare(index, Pool()).load
    receiver = hybrid.receiver(Job("hybrid", 0, _SYMBOLS, (index, peer)))
    receiver.on_samples(np.ones((len(view.edges), _SYMBOLS), np.complex64).T)
    began = time.thread_time()
    for _ in range(_ROUNDS):
        receiver.on_timeout(peer)
    return (time.thread_time() - began) / (_SYMBOLS * _ROUNDS), load
