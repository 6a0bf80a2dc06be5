"""Compiling or loading the kernels beforehand, so that no measurement includes that."""

from dataclasses import replace

import numpy as np

from distmud.receivers.architecture import architecture
from distmud.receivers.direct import exchange
from distmud.receivers.fronts import gaussian_front
from distmud.receivers.loop import Loop
from distmud.receivers.view import Job, View
from distmud.registry import RECEIVERS
from distmud.scenario.settings import coded
from distmud.simd.pool import Pool

_warm: set[object] = set()


def warm_up(view: View) -> None:
    """Run each of our receivers once, on two satellites and two users."""
    scenario = view.scenario
    names = [name for name in scenario.run.detectors if name in RECEIVERS.built_in]
    names += ["hybrid"] * bool(scenario.satellites.cpu_share)
    knowledge = view.knowledge and view.knowledge._replace(air=None)
    key = tuple(names), view.codebook.shape[1], scenario.isl, view.on_bits, view.framed, knowledge, scenario.centre
    if key in _warm:
        return
    _warm.add(key)
    codebook = view.codebook[:1, :, np.abs(view.codebook[0]).sum(axis=0).argmax(), None].repeat(2, axis=0)
    edges = np.ones((1, 2, 2), bool)
    scenario = scenario.with_values({"detection": {"rounds": None, "central_rounds": None}})
    small = View(
        scenario, codebook, edges * np.array([[1, 1j], [1, -1]]), edges, edges[0], (None, None), ((0, 1),), (1, 1)
    )
    symbols, senders = 1, None
    if view.framed:
        scenario = scenario.with_values({"coding": {"payload_bits": 16, "rate": 0.5}})
        small = replace(small, scenario=scenario, knowledge=knowledge, homes=np.arange(2) if coded(scenario) else None)
        symbols, senders = small.framing(1).symbols, np.ones(2, bool)
        small = replace(small, blocks=(1, symbols), channel=small.channel * 3)
    small.__dict__["on_bits"] = view.on_bits
    samples = np.ones((2, 1, symbols + len(small.pilots(symbols).places)), np.complex64)
    for name in names:
        ways = [architecture(name, small) for _ in range(2)]
        for index, way in enumerate(ways):
            way.prepare(index, Pool())
        exchange({way.index: way.receiver(Job(name, 0, symbols, (0, 1), senders)) for way in ways}, samples)
    if coded(scenario):
        _pass_a_packet(small)


def _pass_a_packet(view: View) -> None:
    """The kernels that only a success, or a long failure, reaches."""
    link, user, pool = view.framing(), np.arange(1), Pool()
    loop = Loop(link, gaussian_front(view, [0]), np.ones(2, bool), pool)
    loop.adopt(loop.live)
    loop.learn(user, link.empty_words()[:1])
    loop.detect()
    if "on-demand" in view.scenario.run.detectors:
        view.predictor.cancelling_gains(user, user)
