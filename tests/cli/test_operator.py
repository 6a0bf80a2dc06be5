"""What an operator needs of a sizing: the downlink, the rival's HARQ, margins and warnings."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import distmud
from distmud import InputError, Result, Scenario, SizeResult
from distmud.forecast.downlink import Downlink, carriers_for, wakes_from_idle
from distmud.forecast.link_adaptation import MODES, Mode, effort_at
from distmud.forecast.model import predict
from distmud.forecast.nb_iot import NbIot
from distmud.radio.orbits import Constellation
from experiments.common import population_of, run_here
from tests import commands, manual

SHELL = Scenario(preset="nb-iot-shell").with_values({"terminals.count": 8000})
SITE = Scenario(preset="nb-iot").with_values(
    {"satellites.path_budget": None, "allocation.method": "greedy", "run.detectors": "standard,hybrid"}
)
LENGTH = ["nb_iot.resource_units"]


@pytest.fixture(scope="module")
def faded_shell():
    """The world of the independent calculations, in which a device camps by the fade."""
    scenario = SHELL.with_values({"nb_iot.camping": "faded"})
    return population_of(scenario), scenario


def test_the_downlink_of_a_lone_satellite_is_its_link_budget():
    lone = SITE.with_values({"satellites": {"count": 1, "beamwidth_deg": None}, "terminals.eirp_dbw": 0})
    population = population_of(lone)
    uplink_db = 10 * np.log10(population.gain)
    # The two links differ in their power densities and noise alone.
    sent_db = (21.45 - 60) - (0 - 10 * np.log10(3750))
    noise_db = (10 * np.log10(290) + 7) - 18.6
    assert 10 * np.log10(Downlink(population, lone, 0.1, 24).sinr) == pytest.approx(
        uplink_db + sent_db - noise_db, abs=0.01
    )


def test_one_carrier_gives_the_grants_of_an_independent_calculation(faded_shell):
    connected, hourly = (Downlink(*faded_shell, 0.1, per_day).subframes_per_s(480) for per_day in (1000, 24))
    assert 700 / connected == pytest.approx(200, rel=0.05)
    assert hourly / connected == pytest.approx(6, rel=0.1)
    assert [carriers_for(load) for load in (1, 700, 701, 1700, 1701)] == [1, 1, 2, 2, 3]


def test_a_device_that_sends_less_often_than_once_in_a_pass_wakes_from_idle():
    """At 600 km, an overhead pass above 10° lasts 8.5 minutes, and a mean one 6.7."""
    assert [wakes_from_idle(SHELL, 600, 86_400 / every_s) for every_s in (380, 420)] == [False, True]


def test_harq_against_packets_that_are_drawn():
    """Two tries of five units each, where the first alone fails one time in ten."""
    thresholds_db = np.random.default_rng(0).normal(size=200_000)
    deviation_db = (-0.91 + 1.38) / (norm.ppf(0.99) - norm.ppf(0.9))
    fails = -1.38 + deviation_db * (thresholds_db - norm.ppf(0.9)) > -1.38
    units, retransmissions = effort_at(np.array([-1.38]), 256, Mode(2, 0.001))
    assert retransmissions[0] == pytest.approx(fails.mean(), abs=0.005)
    assert units[0] == pytest.approx(5 + 2 * fails.mean(), abs=0.01)  # the shortest block of this size has two


def test_harq_raises_the_rival_as_an_independent_calculation_says(faded_shell):
    once, twice, best = (
        NbIot(*faded_shell, 0.1, modes=modes).with_reuse().packets_per_s / 480
        for modes in (MODES[:2], MODES[:3], MODES)
    )
    assert (once, twice) == pytest.approx((114, 146), rel=0.03)
    assert best > twice


def test_the_rival_pays_for_its_retransmissions_and_keeps_to_its_downlink(faded_shell):
    downlink = Downlink(*faded_shell, 0.1, 1000)
    free = NbIot(*faded_shell, 0.1, downlink=downlink).with_reuse()
    assert free.downlink_subframes_per_s > 1.3 * downlink.subframes_per_s(free.packets_per_s)
    limited = NbIot(*faded_shell, 0.1, downlink=downlink, downlink_carriers=1).with_reuse()
    assert limited.downlink_subframes_per_s <= 700 < free.downlink_subframes_per_s


def test_a_rough_prediction_is_near_the_full_one():
    scenario = SHELL.with_values({"nb_iot": {"resource_units": 3, "terminals_per_tone": 2}})
    population = population_of(scenario)
    rough, full = (predict(population, scenario, "hybrid", 24_000, rough) for rough in (True, False))
    assert (rough.packets_per_s, rough.isl_mbps) == pytest.approx((full.packets_per_s, full.isl_mbps), rel=0.1)
    assert rough.gops == pytest.approx(full.gops, rel=0.25)


@pytest.mark.slow
def test_on_one_downlink_carrier_cooperation_gains_nothing(tmp_path):
    words = "size", "--bler", 0.1, "--forecast", *commands.settings(preset="nb-iot", run__detectors="standard,hybrid")
    shown = commands.invoke(*words, "--out", tmp_path)
    free = SizeResult.load(tmp_path)
    assert "Downlinks" in shown
    assert free.receivers["hybrid"].downlink_carriers > free.nb_iot["best reuse"].downlink_carriers >= 1
    assert "With one, any receiver stops" in free.warnings[0]

    limited = SizeResult(**json.loads(commands.invoke(*words, "--downlink-carriers", 1, "--json")))
    rows = *limited.receivers.values(), *limited.nb_iot.values(), limited.new_device
    assert {row.downlink_carriers for row in rows} == {1}
    assert limited.receivers["hybrid"].limit == "downlink"
    assert limited.receivers["hybrid"].packets_per_s < 1.05 * limited.nb_iot["no interference"].packets_per_s


def test_only_nb_iot_has_a_downlink():
    with pytest.raises(InputError, match="Only NB-IoT"):
        distmud.size(Scenario(preset="ntn-iot"), 0.1, forecast=True, downlink_carriers=1)
    with pytest.raises(InputError, match="downlink_carriers must be at least 1"):
        distmud.size(SITE, 0.1, forecast=True, downlink_carriers=0)


def test_an_answer_under_a_budget_keeps_a_margin_and_says_where_it_was_not_judged():
    answer = distmud.size(SITE.with_values({"run.detectors": "hybrid"}), 0.05, gops=500, forecast=True, choose=LENGTH)
    hybrid = answer.receivers["hybrid"]
    assert hybrid.settings["terminals.count"] == hybrid.reduced.terminals <= 0.86 * hybrid.terminals
    assert "judged: a BLER of 0.05; 500 GOP/s; terminals on only a part" in answer.warnings[-1]


@pytest.mark.slow
def test_a_budget_keeps_room_for_the_senders_that_are_found_late():
    """Spent at once, it left one terminal in twenty with no follower at all."""
    disc = {"area": "disc", "radius_km": 2500, "latitude_deg": 10, "count": 1780}
    values = {"terminals": disc, "nb_iot": {"resource_units": 4, "terminals_per_tone": 2}, "run.detectors": "hybrid"}
    budget = {"satellites.path_budget": 390, "allocation.gains": "pilots"}
    hybrid = run_here(SHELL.with_values(values | budget)).detectors["hybrid"]
    assert hybrid.bler < 0.01
    assert hybrid.over_budget <= 1


@pytest.fixture
def astrocast(shared, tmp_path):
    """The walk-through's files, for a constellation that is seldom in view."""
    (tmp_path / "cities.csv").write_text(manual.blocks("walk-through.md", "csv")[0])
    network = manual.blocks("walk-through.md", "toml")[0].replace("DTC", "ASTROCAST")
    (tmp_path / "network.toml").write_text(network.replace("starlink.tle", str(shared / "orbits" / "iot.tle")))
    return tmp_path / "network.toml"


def test_with_no_time_a_run_takes_the_next_pass_and_repeats(astrocast):
    result = run_here(Scenario.load(astrocast))
    assert "takes the next pass" in result.warnings[0]
    assert result.detectors["hybrid"].packets > 0
    again = run_here(Scenario(**result.scenario))
    assert again.detectors["hybrid"].decisions_sha256 == result.detectors["hybrid"].decisions_sha256
    with pytest.raises(InputError, match=r"The next pass is at orbits\.time=2026"):
        run_here(
            Scenario.load(astrocast).with_values({"orbits.time": Constellation(Scenario.load(astrocast).orbits).time})
        )


@pytest.mark.slow
def test_half_a_day_of_a_sparse_constellation(astrocast, tmp_path):
    values = {"timeline": {"duration_s": 43_200, "step_s": 300}, "run": {"frames": 1, "detectors": "standard"}}
    result = run_here(Scenario.load(astrocast).with_values(values))
    assert not any("No satellite hears" in text for text in result.warnings)
    empty = [step for step in result.timeline if not step.packets]
    assert len(empty) > 100
    assert {(step.bler["standard"], step.ber["standard"]) for step in empty} == {(None, None)}
    assert result.out_of_view >= 160 * len(empty) > 10 * result.turned_away
    assert result.out_of_view + result.turned_away + result.interference_free.packets == 160 * len(result.timeline)
    result.save(tmp_path / "out")
    assert Result.load(tmp_path / "out") == result


@pytest.mark.slow
def test_a_sparse_sizing_shows_its_warnings_in_the_terminal(astrocast):
    shown = " ".join(commands.invoke("size", astrocast, "--bler", 0.1, "--gops", 10, "--forecast").split())
    for words in ("% of the day, and waits up to", "hours for one", "outside the range in which"):
        assert words in shown


CONTENTION = Scenario(preset="contention").with_values({"run.detectors": "standard,hybrid"})


def test_a_sizing_sets_contention_beside_grants_and_counts_its_acknowledgements():
    by_contention = distmud.size(CONTENTION, 0.1, forecast=True, downlink_carriers=1)
    with_grants = distmud.size(SITE, 0.1, forecast=True, downlink_carriers=1)
    assert by_contention.receivers["hybrid"].packets_per_s > 3 * by_contention.receivers["standard"].packets_per_s
    assert by_contention.receivers["hybrid"].packets_per_s > 1.5 * by_contention.other_access.packets_per_s
    assert with_grants.other_access.packets_per_s > 1.5 * with_grants.receivers["hybrid"].packets_per_s
    assert "hybrid, with grants" in str(by_contention.rows())


def test_a_forecast_of_contention_under_a_budget_says_that_its_work_is_unsure():
    answer = distmud.size(CONTENTION, 0.1, gops=10, forecast=True, choose=LENGTH)
    assert any("work can exceed the forecast's" in sentence for sentence in answer.warnings)


def test_a_forecast_of_contention_keeps_a_wider_margin_than_one_of_grants():
    hybrid = distmud.size(CONTENTION, 0.1, gops=1000, forecast=True).receivers["hybrid"]
    assert hybrid.advised.terminals / hybrid.terminals == pytest.approx(0.7, abs=0.01)


@pytest.mark.slow
def test_contention_on_wide_tones_keeps_to_its_forecast_work():
    wide_tones = {"spacing_hz": 15_000, "resource_units": 10}
    scenario = CONTENTION.with_values({"run": {"detectors": "hybrid", "frames": 2}, "nb_iot": wide_tones})
    hybrid = distmud.size(scenario, 0.1, gops=1000, forecast=True).receivers["hybrid"]
    emulated = run_here(scenario.with_values(hybrid.settings)).detectors["hybrid"]
    assert 0.3 < emulated.busiest_gops / hybrid.advised.gops < 1.33


@pytest.mark.slow
def test_the_emulation_of_contention_passes_below_the_forecast_and_fails_above():
    scenario = CONTENTION.with_values({"run": {"detectors": "hybrid", "frames": 2}})
    terminals = distmud.size(scenario, 0.1, forecast=True).receivers["hybrid"].terminals
    below, above = (run_here(scenario.with_values({"terminals.count": round(x * terminals)})) for x in (0.7, 1.5))
    assert below.detectors["hybrid"].bler < 0.1 < above.detectors["hybrid"].bler
