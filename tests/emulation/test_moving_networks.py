"""Networks over time: satellites rise and set, and all that a site has works for them too."""

import numpy as np
import pytest

from distmud import Scenario
from distmud.emulation.setup.experiment import Experiment
from distmud.radio import geometry
from distmud.recordings.playback import play
from experiments.common import run_here
from tests import commands

DISC = {"preset": "ntn-shell", "terminals.area": "disc", "terminals.radius_km": 500, "terminals.count": 80}
SMALL = Scenario(**DISC).with_values({"run.detectors": "hybrid"})
MOVING = SMALL.with_values({"timeline": {"duration_s": 400, "step_s": 200}})


def test_each_step_has_the_satellites_in_view_and_their_links():
    experiment = Experiment(MOVING)
    serving = []
    for sky in experiment.skies:
        elevation_deg = geometry.look(experiment.world.ground.zeniths, sky.all_positions_km)[0]
        assert [sky.objects[slot] for slot in sky.present] == np.flatnonzero((elevation_deg >= 10).any(axis=0)).tolist()
        serving.append(np.array(sky.objects)[sky.paths.satellite[sky.offsets.delay_s == 0]])
        assert np.array_equal(serving[-1], elevation_deg.argmax(axis=1))
    assert (serving[0] != serving[-1]).all()


def test_a_pass_is_allocated_at_each_step_and_survives_a_kill():
    result = run_here(MOVING.with_values({"faults.kill": [Experiment(MOVING).first.present[0]]}))
    found = result.detectors["hybrid"]
    assert [step.handovers > 0 for step in result.timeline] == [False, True, True]
    assert sum(not actor.alive for actor in found.actors) == 1
    assert found.bler_interval[0] <= found.bler < 0.1 < 5 * found.bler_interval[1]


@pytest.mark.slow
def test_a_sky_that_starts_empty_loses_only_those_steps():
    sparse = {"orbits": {"planes": 2, "per_plane": 3, "phasing": 1}, "terminals.count": 24, "radio.snr_db": 15}
    result = run_here(SMALL.with_values(sparse | {"timeline": {"duration_s": 20_000, "step_s": 400}}))
    is_covered = [any(step.satellites) for step in result.timeline]
    assert not is_covered[0]
    assert any(step.bler["hybrid"] < 0.5 for step in result.timeline if step.packets)
    assert all(step.bler["hybrid"] == 1 for step in result.timeline if step.packets and not any(step.satellites))


@pytest.mark.slow
def test_measured_gains_make_new_plans():
    values = {"allocation.gains": "measured", "satellites.path_budget": 24, "run.frames": 10, "terminals.activity": 0.5}
    measured, given = (
        run_here(SMALL.with_values(values | {"allocation.gains": gains})).detectors["hybrid"]
        for gains in ("measured", "given")
    )
    assert min(measured.plans, measured.isl_bytes_by_kind["gains"], measured.isl_bytes_by_kind["plans"]) > 0
    assert measured.decisions_sha256 != given.decisions_sha256
    assert measured.bler < given.bler_interval[1]


@pytest.mark.parametrize("method", ["central-gmp", "hybrid"])
def test_its_recording_gives_back_its_packets(tmp_path, method):
    commands.invoke(
        "run", "--engine", "local", "--record", tmp_path, *commands.settings(**DISC, run__detectors="hybrid")
    )
    sent = np.load(tmp_path / "sent.npz")
    found = play(tmp_path, method)
    assert found.passed.sum() >= 0.95 * sent["senders"].sum()
    assert np.array_equal(found.payloads[found.passed], sent["payloads"][found.passed])


def test_the_schedule_is_named_and_a_budget_that_binds_nobody_changes_nothing():
    site = Scenario(preset="ntn-iot").with_values(
        {"terminals.count": 32, "run": {"frames": 1, "detectors": "hybrid,on-demand"}, "allocation.gains": "given"}
    )
    free = {"satellites.path_budget": None, "allocation.method": "greedy"}
    results = [
        run_here(site.with_values(free | values)).detectors
        for values in ({}, {"detection.schedule": "local"}, {"satellites.path_budget": 32})
    ]
    names = [[found.schedule for found in result.values()] for result in results]
    assert names == [["round-robin", "requests"], ["local", "local"], ["local", "local"]]
    assert results[1]["hybrid"].isl_bytes == results[2]["hybrid"].isl_bytes


@pytest.mark.slow
def test_slm_allocates_a_network():
    result = run_here(SMALL.with_values({"terminals.count": 40, "allocation.method": "slm"}))
    assert (result.allocation.method, result.detectors["hybrid"].bler < 0.3) == ("slm", True)
