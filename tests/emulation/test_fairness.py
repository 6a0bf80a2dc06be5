"""Receivers get nothing for free, and pay for nothing that a real satellite would not."""

import pickle
import time
from collections import Counter

import numba
import numpy as np
import pytest
from numba.core import event

import distmud
from distmud import Scenario
from distmud.detection.packets import path_tables
from distmud.emulation.running import clock
from distmud.emulation.running.calls import TIMEOUT
from distmud.emulation.setup.experiment import Experiment
from distmud.radio import streams
from distmud.radio.streams import Stream
from experiments.packet_runs import Runs, centre, on_demand, one_run

REAL = {"preset": "ntn-iot", "terminals.count": 24, "run.frames": 1, "allocation.method": "greedy"}


@pytest.fixture
def spend(monkeypatch):
    """A clock that moves only when the test says so."""
    seconds = [0.0]
    monkeypatch.setattr(time, "thread_time", lambda: seconds[0])
    return lambda more: seconds.__setitem__(0, seconds[0] + more)


def test_compiling_counts_neither_as_cpu_nor_as_latency(spend):
    compiled = []

    class SlowCompiler(event.Listener):
        def on_start(self, _):
            spend(100)
            compiled.append(True)

        def on_end(self, _):
            pass

    class Compiles(distmud.Receiver):
        def on_samples(self, samples):
            spend(numba.njit(lambda: 0.001)())
            self.deliver(range(32), np.ones((8, 32, 2)))

    distmud.register_receiver("compiles", Compiles)
    values = {"coding.scheme": "none", "run": {"detectors": "compiles", "symbols": 8, "block_symbols": 8}}
    with event.install_listener("numba:compile", SlowCompiler()):
        found = one_run(values | {"satellites": {"count": 1, "load_budget": None}}).detectors["compiles"]
    assert compiled
    assert (found.actors[0].cpu_seconds, found.latency_with_compute_ms.median) == pytest.approx((0.001, 1))
    assert dict(found.p99_latency_ms_by_carriers)[8] == pytest.approx(8)


@pytest.mark.parametrize("name", ["central-gmp", "hybrid"])
def test_the_tables_for_the_geometry_count_at_every_step(spend, monkeypatch, name):
    build = path_tables.PathTables.__init__
    monkeypatch.setattr(path_tables.PathTables, "__init__", lambda *arguments: (spend(1), build(*arguments))[1])
    found = one_run(REAL | {"run.detectors": name, "timeline": {"duration_s": 2, "step_s": 1}}).detectors[name]
    assert {actor.cpu_seconds for actor in found.actors} == {3}


@pytest.mark.parametrize("values", [on_demand(), centre(4, "on-demand"), on_demand(budget=None) | REAL])
def test_no_loss_is_announced_to_those_who_ask_on_demand(monkeypatch, values):
    kinds, due = Counter(), clock.Clock.due

    def noting(self):
        events = due(self)
        kinds.update(one.kind for own in events.values() for one in own)
        return events

    monkeypatch.setattr(clock.Clock, "due", noting)
    runs = Runs(values | {"isl": {"loss": 0.1, "retries": 0, "timeout_ms": 20}}, 1, 6)
    (found,) = runs.results[0].detectors.values()
    assert found.messages["lost"] > 0 == kinds[TIMEOUT]
    assert found.bler < 0.05


def test_a_receiver_that_estimates_is_told_nothing_of_the_true_errors(monkeypatch):
    def truth_and_view():
        experiment = Experiment(Scenario(**REAL))
        return experiment.first.alignment.true, pickle.dumps(experiment.view)

    air, view = truth_and_view()
    draw = np.random.SeedSequence
    monkeypatch.setattr(
        streams.np.random,
        "SeedSequence",
        lambda seed, spawn_key: draw(
            seed + (spawn_key[0] in (Stream.TERMINAL_ERRORS, Stream.SATELLITE_ERRORS, Stream.FADING)),
            spawn_key=spawn_key,
        ),
    )
    other_air, other_view = truth_and_view()
    assert (other_air.delays != air.delays).all()
    assert (other_air.dopplers != air.dopplers).all()
    assert other_view == view
