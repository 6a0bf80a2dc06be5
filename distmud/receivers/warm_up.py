"""Compiling or loading the kernels beforehand, so that no measurement includes that."""

import numpy as np

from distmud.receivers.architecture import architecture
from distmud.receivers.direct import exchange
from distmud.receivers.view import Job, View
from distmud.registry import RECEIVERS
from distmud.simd.pool import Pool

_warm: set[object] = set()


def warm_up(view: View) -> None:
    """Run each of our receivers once, on two satellites and two users."""
    scenario = view.scenario
    names = [name for name in scenario.run.detectors if name in RECEIVERS.built_in]
    names += ["hybrid"] * bool(scenario.satellites.cpu_share)
    key = tuple(names), view.codebook.shape[1], scenario.isl, view.on_bits
    if key in _warm:
        return
    _warm.add(key)
    codebook = view.codebook[:1, :, np.abs(view.codebook[0]).sum(axis=0).argmax(), None].repeat(2, axis=0)
    edges = np.ones((1, 2, 2), bool)
    scenario = scenario.with_values({"detection": {"rounds": None, "central_rounds": None}})
    small = View(
        scenario, codebook, edges * np.array([[1, 1j], [1, -1]]), edges, edges[0], (None, None), ((0, 1),), (1, 1)
    )
    small.__dict__["on_bits"] = view.on_bits
    for name in names:
        ways = [architecture(name, small) for _ in range(2)]
        for index, way in enumerate(ways):
            way.prepare(index, Pool())
        receivers = {way.index: way.receiver(Job(name, 0, 1, (0, 1))) for way in ways}
        exchange(receivers, np.ones((2, 1, 1), np.complex64))
