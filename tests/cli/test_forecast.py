"""The forecast against closed forms and the emulation, and `size` in an operator's units."""

import csv
import json

import numpy as np
import pytest

import distmud
from distmud import InputError, Scenario, SizeResult
from distmud.coding import npusch_thresholds
from distmud.forecast.designs import PER_TONE, UNITS, axes_for, explore
from distmud.forecast.link_adaptation import MODES, Mode, effort_at
from distmud.forecast.model import FITS, Fit, predict
from distmud.forecast.nb_iot import NbIot
from distmud.results.text import count_of
from experiments.common import population_of, run_here
from tests import commands, plugins

plugins.register()
SITE = Scenario(preset="ntn-iot").with_values({"satellites.path_budget": None, "allocation.method": "greedy"})
SMALL = SITE.with_values(
    {"waveform": {"resources": 4, "resources_per_user": 2}, "satellites.count": 4, "radio.snr_db": 3}
)


@pytest.mark.parametrize("name", ["central-gmp", "hybrid"])
@pytest.mark.slow
def test_the_emulation_passes_below_the_forecast_and_fails_above(name):
    scenario = SMALL.with_values({"run.detectors": name})
    terminals = distmud.size(scenario, 0.1, forecast=True).receivers[name].terminals

    def bler(share):
        values = {"terminals.count": round(share * terminals), "run.frames": 2}
        return np.mean(
            [run_here(scenario.with_values(values | {"run.seed": seed})).detectors[name].bler for seed in range(4)]
        )

    assert bler(0.75) < 0.1 < bler(1.3)


def test_with_few_senders_it_is_the_interference_free_bound(monkeypatch):
    monkeypatch.setitem(FITS, "centre", Fit(0, 1))  # the fitted margin is for a crowded, estimated link
    scenario = SITE.with_values({"radio.extra_loss_db": 12, "receiver": {"channel": "known", "activity": "known"}})
    bound = np.mean(
        [
            run_here(
                scenario.with_values(
                    {"run": {"seed": seed, "frames": 4, "detectors": "central-gmp"}, "terminals.count": 64}
                )
            ).interference_free.bler
            for seed in range(8)
        ]
    )
    assert predict(population_of(scenario), scenario, "central-gmp", 4).bler == pytest.approx(bound, abs=0.12)


def test_the_thresholds_are_the_sources(shared):
    rows = list(csv.DictReader((shared / "ntn" / "npusch_thresholds.csv").read_text().splitlines()))[::-1]
    assert npusch_thresholds._UNITS.tolist() == [int(row["resource_units"]) for row in rows]
    for bler, needed_db in npusch_thresholds._NEEDED_DB.items():
        assert needed_db.tolist() == [float(row[f"esn0_db_bler_{bler}"]) for row in rows]


def test_nb_iot_on_one_strong_satellite_fills_its_tones():
    scenario = SITE.with_values({"satellites.count": 1, "radio.snr_db": 70, "coding.payload_bits": 256})
    standard = NbIot(population_of(scenario), scenario, 0.01)
    assert standard.ceiling().packets_per_s == pytest.approx(0.999 * 48 / (2 * 32e-3), rel=0.002)
    assert standard.with_reuse()[:2] == (pytest.approx(standard.ceiling().packets_per_s), 1)
    assert effort_at(np.array([-4.3, -40]), 256, Mode(1, 0.1)).resource_units.tolist() == [10, np.inf]


def test_nb_iot_sends_only_legal_blocks():
    """One unit holds 144 bits at most, and two hold 328."""
    strong = np.array([30.0])
    units = [effort_at(strong, bits, Mode(1, 0.1)).resource_units[0] for bits in (144, 145, 328, 329, 2000)]
    assert units == [1, 2, 2, 3, 2 * 6]


def test_nb_iot_gets_the_better_spacing_on_the_shell():
    scenario = Scenario(preset="ntn-shell").with_values(
        {"terminals.count": 8000, "coding.payload_bits": 256, "nb_iot.camping": "faded"}
    )
    population = population_of(scenario)
    without_harq = MODES[:2]
    narrow, wide = (
        NbIot(population, scenario, 0.1, spacing_hz, modes=without_harq).ceiling().packets_per_s
        for spacing_hz in (3750, 15_000)
    )
    assert NbIot(population, scenario, 0.1).ceiling().packets_per_s > narrow > 2.5 * wide
    # The figure for 304 bits at the same airtime a bit, from a calculation of its own.
    assert narrow / 480 * 256 / 304 == pytest.approx(458, rel=0.05)
    deaf = population_of(scenario.with_values({"satellites.horizon_deg": None}))
    assert NbIot(population, scenario, 0.1).with_reuse()[0] < NbIot(deaf, scenario, 0.1).with_reuse()[0]
    assert population.bandwidth_hz == 210e3


@pytest.mark.slow
def test_the_command_chooses_only_what_the_user_left_open(tmp_path):
    words = "size", "--bler", 0.1, "--forecast", "--packets-per-day", 24, "--set", "run.detectors=hybrid,any-satellite"
    shown = commands.invoke(*words, "--out", tmp_path)
    answer = SizeResult.load(tmp_path)
    best = answer.receivers["hybrid"]
    assert answer.forecast
    assert shown.startswith("A forecast")
    assert shown.count("Receiver") == 1
    assert ". " not in answer.headline
    assert "calculated" in shown
    assert best.settings["coding.rate"] in (0.5, 1 / 3, 0.2, 0.1)
    assert best.devices_per_km2 == pytest.approx(best.packets_per_s * 8 * 86_400 / 24 / (np.pi * 100**2), rel=1e-3)
    assert answer.nb_iot["best reuse"].packets_per_s < answer.nb_iot["no interference"].packets_per_s
    assert answer.wait_s == 450
    assert "waits 7.5 minutes" in answer.recommendation
    assert answer.nb_iot["best reuse"].packets_per_s_per_mhz == answer.nb_iot["best reuse"].packets_per_s / 0.18
    assert (np.diff(best.curve, axis=0)[:, :2] > 0).all()
    assert (tmp_path / "figures" / "capacity.png").exists()
    held = json.loads(commands.invoke(*words, "--set", "coding.rate=0.2", "--gops", 1, "--json"))["receivers"]["hybrid"]
    assert "coding.rate" not in held["settings"]
    assert held["reduced"]["gops"] <= 1 < held["at_size"]["gops"]


def test_the_forecast_recommends_the_highest_curve_at_the_budget():
    scenario = SITE.with_values({"run.detectors": "hybrid,central-gmp,any-satellite"})
    answer = distmud.size(scenario, 0.1, gops=8, packets_per_day=24, forecast=True, choose=["coding.rate"])
    within = {
        name: max(packets for gops, packets, _ in found.curve if gops <= 8) for name, found in answer.receivers.items()
    }
    assert within == pytest.approx({name: found.packets_per_s for name, found in answer.receivers.items()})
    assert answer.recommended == max(within, key=within.get)
    assert "devices per km². NB-IoT would take" in answer.recommendation


def test_it_warns_of_an_error_floor_near_the_target():
    scenario = SITE.with_values({"run.detectors": "central-gmp", "radio.extra_loss_db": 9})
    floor = predict(population_of(scenario), scenario, "central-gmp", 16).bler
    near, far = (distmud.size(scenario, times * floor, forecast=True).recommendation for times in (1.5, 5))
    assert "Even a light load" in near
    assert "Even a light load" not in far


@pytest.mark.slow
def test_a_budget_in_gops_makes_the_emulated_answer_repeat():
    scenario = SMALL.with_values({"run.detectors": "any-satellite", "radio.snr_db": 8})
    first, second = (distmud.size(scenario, 0.3, gops=5, engine="local").receivers["any-satellite"] for _ in range(2))
    assert (first.terminals, first.carriers, first.packets_per_s) == (
        second.terminals,
        second.carriers,
        second.packets_per_s,
    )
    assert first.carriers == int(5 / first.at_size.gops) > 0


@pytest.mark.slow
def test_it_names_the_crowded_city(tmp_path):
    (tmp_path / "cities.csv").write_text(
        "name,lat,lon,count,radius_km\nCrowd,40,0,700,300\n"
        + "".join(f"Town {n},40,{30 * n},150,300\n" for n in range(1, 12))
    )
    scenario = Scenario(preset="ntn-shell").with_values(
        {"terminals.file": tmp_path / "cities.csv", "run.detectors": "hybrid", "satellites.path_budget": None}
    )
    answer = distmud.size(scenario, 0.3, forecast=True)
    assert next(iter(answer.receivers["hybrid"].short_places)) == "Crowd"
    assert "Crowd" in answer.recommendation


def test_it_says_what_it_has_no_model_of():
    with pytest.warns(distmud.DistmudWarning, match="no model of my-shared-packets"):
        answer = distmud.size(SITE.with_values({"run.detectors": "hybrid,my-shared-packets"}), 0.1, forecast=True)
    assert (list(answer.receivers), answer.unmodelled) == (["hybrid"], ["my-shared-packets"])
    for values, options, cause in (
        ({"waveform.modulation": "16qam"}, {}, "no model of hybrid"),
        ({}, {"latency_ms": 100}, "no model of latency"),
        ({}, {"choose": ["run.seed"]}, "cannot choose"),
    ):
        with pytest.raises(InputError, match=cause):
            distmud.size(SITE.with_values(values), 0.1, forecast=True, **options)


CELLS = Scenario(preset="nb-iot").with_values(
    {"satellites.path_budget": None, "allocation.method": "greedy", "run.detectors": "standard,hybrid"}
)


@pytest.mark.slow
def test_it_recommends_a_knee_short_of_the_cliff_and_keeps_to_the_links():
    choose = ["nb_iot.resource_units", "nb_iot.terminals_per_tone"]
    answer = distmud.size(CELLS, 0.1, packets_per_day=24, forecast=True, choose=choose)
    hybrid, standard = answer.receivers["hybrid"], answer.receivers["standard"]
    assert answer.recommended == "hybrid"
    assert hybrid.reduced.terminals <= 0.86 * hybrid.terminals
    assert hybrid.settings["nb_iot.resource_units"] < standard.settings["nb_iot.resource_units"]
    assert count_of(max(standard.devices, answer.nb_iot["best reuse"].devices)) in answer.headline
    assert answer.new_device.packets_per_s > 0
    assert answer.wait_s is None

    emulated = run_here(CELLS.with_values(hybrid.settings | {"run": {"frames": 2, "detectors": "hybrid"}}))
    assert emulated.detectors["hybrid"].bler < 0.1

    most_mbps = hybrid.reduced.isl_mbps / 3
    limited = distmud.size(CELLS, 0.1, isl_mbps=most_mbps, forecast=True, choose=choose).receivers["hybrid"]
    assert limited.reduced.isl_mbps <= most_mbps
    assert 0 < limited.packets_per_s < hybrid.packets_per_s


@pytest.mark.slow
def test_where_cooperation_gains_nothing_the_headline_says_so(shared):
    sparse = {"orbits.file": shared / "orbits" / "iridium_next.3le", "run.detectors": "hybrid"}
    grants = {"nb_iot": {"resource_units": 10, "repetitions": 4}}
    answer = distmud.size(Scenario(preset="nb-iot-shell").with_values(sparse | grants), 0.15, forecast=True)
    assert answer.receivers["hybrid"].packets_per_s < answer.nb_iot["best reuse"].packets_per_s
    assert "gains nothing" in answer.headline


def test_the_search_finds_longer_packets_with_more_on_a_tone():
    scenario = Scenario(preset="nb-iot-shell")
    axes = axes_for("hybrid", scenario, 480, [UNITS, PER_TONE])

    def merit(design):
        return {(2, 1): 1, (3, 2): 2}.get((design.values[UNITS], design.values[PER_TONE]), 0)

    assert explore(axes, merit)[0].values == {UNITS: 3, PER_TONE: 2}
