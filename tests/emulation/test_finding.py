"""Devices whose places are unknown, with grants and by contention."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest

from distmud import InputError, Result, Scenario, run
from distmud.arrays import pairs_within
from distmud.emulation.setup.experiment import Experiment
from distmud.isl.wire import WireError
from distmud.radio.cells import picks
from distmud.receivers.catalogue import architecture
from distmud.receivers.packets.local.path_news import NEWS, Word, require_sound
from distmud.receivers.parts.decoder import Decoder
from distmud.reporting import style
from distmud.reporting.finding import run_finding
from distmud.reporting.places import places_charts
from experiments.common import run_here

CONTENTION = Scenario(preset="contention").with_values({"run": {"frames": 1, "detectors": "hybrid"}})
LIGHT = CONTENTION.with_values({"terminals.count": 60})
UNKNOWN = LIGHT.with_values({"nb_iot": {"access": "granted", "resource_units": 4}, "receiver.positions": "unknown"})
ALONE = CONTENTION.with_values(
    {"run.detectors": "any-satellite", "nb_iot": {"resource_units": 8, "mcs": 2, "repetitions": 2}}
)


def found(scenario, values=None):
    (only,) = run_here(scenario.with_values(values or {})).detectors.values()
    return only


def view_of(scenario, satellite=0):
    views = Experiment(scenario).first_setting.views
    receiver = architecture("hybrid", views.of_receiver("hybrid"))
    return views.of_satellites(receiver, None, None, [satellite])[satellite]


def contents(view):
    """All but the scenario, which only says how devices are drawn."""
    fields = {field.name: getattr(view, field.name) for field in dataclasses.fields(view)}
    almanac = {field.name: getattr(view.almanac, field.name) for field in dataclasses.fields(view.almanac)}
    left_out = "scenario", "almanac", "code", "formats"
    return {name: pickle.dumps(value) for name, value in (fields | almanac).items() if name not in left_out}


@pytest.mark.parametrize(("scenario", "may_differ"), [(LIGHT, set()), (UNKNOWN, {"own_grants"})])
def test_a_view_is_the_same_whoever_sends_from_wherever(scenario, may_differ):
    elsewhere = scenario.with_values({"run.seed": 5, "terminals": {"count": 23, "radius_km": 200}})
    ours, theirs = contents(view_of(scenario)), contents(view_of(elsewhere))
    assert {name for name in ours if ours[name] != theirs[name]} == may_differ


def test_a_cell_is_told_its_own_grants_alone():
    serving = Experiment(UNKNOWN).first_setting.sky.cells.serving
    grants = view_of(UNKNOWN, 2).own_grants
    assert list(grants) == [2]
    assert len(grants[2].rnti) == np.count_nonzero(serving == 2)


def test_devices_pick_their_tones_by_lot_and_replicas_take_different_occasions():
    scenario = CONTENTION.with_values({"nb_iot.replicas": 3})
    occasions, tones = picks(scenario, 0, 4800)
    assert all(len(set(own)) == 3 for own in occasions.T)
    assert np.bincount(tones.ravel(), minlength=48).var() == pytest.approx(300, rel=0.5)
    assert not np.array_equal(tones, picks(scenario, 1, 4800)[1])


def test_a_rate_counts_the_occasions_whole_period():
    keys = {"terminals.count": 4, "run.detectors": "standard"}
    seconds = {
        (units, replicas): run_here(
            CONTENTION.with_values(keys | {"nb_iot": {"resource_units": units, "replicas": replicas}})
        ).signal_seconds
        for units, replicas in ((3, 1), (5, 1), (6, 1), (6, 2))
    }
    assert seconds[3, 1] == pytest.approx(0.16)
    assert 0.16 < seconds[5, 1] < 0.19
    assert seconds[6, 1] == pytest.approx(0.24)
    assert seconds[6, 2] >= 0.48 - 1e-9


@pytest.fixture(scope="module")
def crowded():
    return run_here(CONTENTION.with_values({"run.detectors": "standard,any-satellite,shared-packets,hybrid"}))


def test_each_step_of_cooperation_delivers_more(crowded):
    standard, alone, shared, hybrid = crowded.detectors.values()
    assert hybrid.bler < shared.bler < alone.bler < standard.bler
    assert hybrid.bler < 0.1
    assert standard.isl_bytes == alone.isl_bytes == 0 < shared.isl_bytes
    assert (crowded.turned_away, hybrid.packets) == (0, 160)
    assert not any(one.false_packets or one.messages["rejected"] for one in crowded.detectors.values())


def test_places_are_found_covered_stored_and_reported(crowded, tmp_path):
    places = crowded.detectors["hybrid"].places
    true_deg = np.array(crowded.terminal_positions_deg)[places.terminals]
    north_km, east_km = ((places.positions_deg - true_deg) * 111.2).T
    assert np.hypot(north_km, east_km * np.cos(np.radians(true_deg[:, 0]))) == pytest.approx(places.errors_km, rel=0.02)
    assert places.placed_share > 0.9 and places.covered_share > 0.9
    assert places.median_error_km < 0.2
    assert crowded.detectors["any-satellite"].places is None
    crowded.save(tmp_path)
    assert Result.load(tmp_path) == crowded
    assert "Where are the senders?" in (tmp_path / "report.html").read_text()


def test_the_strongest_rival_of_exchanging_llrs_may_be_sharing_packets(crowded):
    assert "The strongest rival, shared-packets," in run_finding(crowded)
    without_llrs = {name: one for name, one in crowded.detectors.items() if name != "hybrid"}
    opening = run_finding(crowded.model_copy(update={"detectors": without_llrs}))
    assert opening.startswith("shared-packets") and "The strongest rival, any-satellite," in opening


def test_the_maps_scale_is_in_plain_numbers(crowded):
    with style.styled():
        _, bar = next(places_charts(crowded)).figure.axes
        assert {"10", "100", "1,000"} <= {label.get_text() for label in bar.get_yticklabels()}


def test_unknown_places_are_found_with_grants_too():
    hybrid = found(UNKNOWN)
    assert hybrid.bler < 0.1
    assert hybrid.places.median_error_km < 0.2


def test_a_lone_satellite_decodes_and_places_nobody():
    lone = {"satellites.count": 1, "terminals": {"count": 10, "radius_km": 200}, "radio.snr_db": 10, "run.frames": 8}
    alone = found(LIGHT, lone)
    assert alone.bler < 0.2  # the chance that another takes the same tone is 0.17
    assert alone.places is None


@pytest.mark.parametrize("name", ["hybrid", "any-satellite"])
def test_noise_gives_no_packet(name):
    silent = found(CONTENTION, {"radio.snr_db": -60, "run": {"frames": 4, "detectors": name}})
    assert (silent.bler, silent.false_packets) == (1, 0)


@pytest.mark.parametrize("scenario", [CONTENTION, pytest.param(ALONE, marks=pytest.mark.slow)], ids=["hybrid", "alone"])
def test_too_few_wrong_words_could_pass_for_one_false_packet_in_100_000(monkeypatch, scenario):
    decode = Decoder.decode
    tries = []

    def counted(decoder, llrs, iterations):
        passed = decode(decoder, llrs, iterations)
        failed = decoder.guesses().of(decoder.pending)
        own_llrs = llrs.values[np.searchsorted(llrs.users, failed.users)]
        fitting = decoder._second_check(failed.users, failed.payloads, own_llrs).sum() if len(failed) else 0
        tries.append((len(passed) + fitting) * iterations)
        return passed

    monkeypatch.setattr(Decoder, "decode", counted)
    receiver = found(scenario)
    delivered = receiver.packets - receiver.packet_errors
    assert 1 < sum(tries) / delivered < 1e-5 * 2**24


def test_a_packet_that_fails_the_second_check_is_not_delivered(monkeypatch):
    monkeypatch.setattr("distmud.coding.framing._LEAST_INFORMATION", 100)
    assert found(LIGHT, {"run.detectors": "standard"}).bler == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        {"terminals.count": 300},
        {"nb_iot": {"repetitions": 1, "replicas": 2}},
        {"nb_iot": {"spacing_hz": 15_000, "repetitions": 4}, "terminals.count": 100},
        {"nb_iot": {"resource_units": 10, "mcs": 1}, "terminals.count": 240},
    ],
)
def test_a_satellite_alone_loses_far_less_if_it_searches_its_neighbours_cells(values):
    everywhere = found(ALONE, values)
    at_home = found(ALONE.with_values(values), {"receiver.searches": "own-cell"})
    assert everywhere.bler < at_home.bler / 2
    assert everywhere.busiest_gops > at_home.busiest_gops
    assert everywhere.isl_bytes == everywhere.false_packets == 0


@pytest.mark.slow
def test_sharing_packets_gains_from_searching_the_neighbours_cells_too(crowded):
    at_home = found(CONTENTION, {"run.detectors": "shared-packets", "receiver.searches": "own-cell"})
    assert crowded.detectors["shared-packets"].bler < at_home.bler / 2


@pytest.mark.slow
def test_a_budget_bounds_the_searches_of_a_satellite_alone():
    free, tight = found(ALONE), found(ALONE, {"satellites.path_budget": 30})
    assert max(actor.paths for actor in tight.actors) <= 30 < max(actor.paths for actor in free.actors)
    assert tight.busiest_gops < free.busiest_gops / 2


def test_a_budget_bounds_the_paths_and_the_work():
    free, tight = found(LIGHT), found(LIGHT, {"satellites.path_budget": 20})
    assert max(actor.paths for actor in tight.actors) <= 20 < max(actor.paths for actor in free.actors)
    assert tight.busiest_gops < free.busiest_gops


@pytest.mark.parametrize(
    ("scenario", "values", "most_km"),
    [
        (LIGHT, {"run.detectors": "on-demand"}, 0.2),
        (LIGHT, {"run.detectors": "central-gmp", "centre.cluster_size": 4}, 0.2),
        (LIGHT, {"run.detectors": "shared-packets", "terminals.count": 30, "nb_iot.resource_units": 8}, 0.2),
        (LIGHT, {"nb_iot.replicas": 2}, 0.2),
        (LIGHT, {"nb_iot": {"spacing_hz": 15_000, "resource_units": 10}, "terminals.count": 20}, 0.5),
        (LIGHT, {"satellites": {"position_error_m": 300, "clock_error_ns": 1000}}, 1),
        (LIGHT, {"terminals.speed_kmh": 120}, 3),
        (LIGHT, {"isl": {"loss": 0.1, "retries": 1}}, 0.3),
        (LIGHT, {"faults": {"kill": [3], "kill_at": 0.5}, "run.frames": 2}, 0.3),
        (UNKNOWN, {"run.detectors": "central-gmp"}, 0.2),
        (UNKNOWN, {"nb_iot.terminals_per_tone": 2, "terminals": {"count": 100, "radius_km": 100}}, 0.2),
    ],
)
@pytest.mark.slow
def test_other_settings_deliver_and_place_too(scenario, values, most_km):
    result = found(scenario, values)
    assert result.bler < 0.2
    assert result.false_packets == 0
    assert result.places.median_error_km < most_km
    assert result.places.covered_share > 0.8


@pytest.mark.slow
def test_coarse_places_and_short_segments_together_do_not_collapse():
    disc = {"area": "disc", "radius_km": 2500, "latitude_deg": 10, "count": 1200, "position_error_m": 2000}
    grants = {"resource_units": 3, "terminals_per_tone": 2, "segment_ms": 32}
    hybrid = found(Scenario(preset="nb-iot-shell"), {"terminals": disc, "nb_iot": grants, "run.detectors": "hybrid"})
    assert hybrid.bler < 0.1
    assert hybrid.places.p95_error_km < 0.5


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"nb_iot": {"access": "granted", "replicas": 2}}, "Only devices with no grant"),
        ({"nb_iot.replicas": 5}, "replicas"),
        ({"nb_iot": {"resource_units": 10, "repetitions": 16}}, "no occasion"),
        ({"coding.payload_bits": 16, "nb_iot.resource_units": 1}, "by its payload"),
        ({"run.detectors": "central-lmmse"}, "central-lmmse"),
    ],
)
def test_what_cannot_be_run_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        run_here(LIGHT.with_values(values))


def test_grants_with_unknown_places_cannot_be_recorded(tmp_path):
    with pytest.raises(InputError, match="registered"):
        run(UNKNOWN, engine="local", record=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("field", "value"), [("word", 99), ("delay_s", np.nan), ("power_db", np.inf)])
def test_unsound_news_is_rejected(field, value):
    news = np.zeros(2, NEWS)
    require_sound(news.tobytes())
    news[field][1] = value
    with pytest.raises(WireError):
        require_sound(news.tobytes())


def test_any_finite_news_is_sound():
    news = np.zeros(1, NEWS)
    for name in NEWS.names:
        news[name] = np.finfo(NEWS[name]).min if NEWS[name].kind == "f" else np.iinfo(NEWS[name]).max
    news["word"] = max(Word)
    assert require_sound(news.tobytes()) is None


def test_the_pairs_within_groups_are_those_of_brute_force():
    groups = np.random.default_rng(0).integers(6, size=30)
    expected = [pair for pair in itertools.combinations(range(30), 2) if groups[pair[0]] == groups[pair[1]]]
    assert sorted(zip(*pairs_within(groups), strict=True)) == expected
    assert [len(places) for places in pairs_within(groups[:0])] == [0, 0]
