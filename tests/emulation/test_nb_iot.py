"""NB-IoT's cells: the samples against `Npusch`, the schedule, the grants and the receivers."""

import numpy as np
import pytest

from distmud import InputError, Npusch, Result, Scenario
from distmud.emulation.setup import received_signal
from distmud.emulation.setup.experiment import Experiment
from distmud.radio.world import World
from distmud.recordings.playback import play
from distmud.scenario.settings import granted_format
from experiments.common import run_here
from tests import commands, plugins

plugins.register()
SITE = Scenario(preset="nb-iot").with_values({"run.frames": 1, "allocation.method": "greedy"})
LIGHT = SITE.with_values({"terminals.count": 60, "satellites.count": 5, "run.detectors": "hybrid"})


def found(scenario, **values):
    result = run_here(scenario.with_values({key.replace("__", "."): value for key, value in values.items()}))
    return next(iter(result.detectors.values()))


@pytest.mark.parametrize(
    "grant",
    [
        {"spacing_hz": 3750, "resource_units": 3},
        {"spacing_hz": 3750, "resource_units": 10, "segment_ms": 64},
        {"spacing_hz": 15_000, "resource_units": 4, "repetitions": 2, "segment_ms": 32},
    ],
)
def test_the_samples_are_those_of_npusch(monkeypatch, grant):
    """At every satellite, with the path's delay and Doppler put on the standard's samples at 1.92 MS/s."""
    monkeypatch.setattr(received_signal, "noise_at", lambda *_: 0)
    values = {"nb_iot": grant, "terminals.count": 1, "satellites.count": 3, "radio.adjacent_carriers": "silent"}
    scenario = SITE.with_values(values)
    setting = Experiment(scenario).first_setting
    cells, air = setting.sky.cells, setting.sky.alignment.true
    block = granted_format(scenario)
    one = Npusch(
        grant["spacing_hz"],
        cells.subcarrier[0],
        *block,
        grant.get("repetitions", 1),
        cells.rnti[0],
        cells.cell_id[0],
        0,
        0,
    )
    sent = one.transmit(setting.traffic.sent(0, setting.block_symbols).payloads[0].tobytes())
    frame = air.tones.frame
    for path, satellite in enumerate(setting.sky.paths.satellite):
        samples = setting.uplink.signal_at(satellite).samples(0, setting.block_symbols)[0]
        for segment in frame.segments():
            first = int(air.delays[path] + segment.start) + 2
            times = np.arange(first, first + int(segment.slots * frame.slot_samples) - 4) - air.delays[path]
            places = times * 1.92e6 / frame.rate_hz
            tone = (cells.subcarrier[0] + 0.5) * frame.spacing_hz - 90e3
            expected = sent[places.astype(int)] * np.exp(2j * np.pi * tone / 1.92e6 * (places % 1))
            turns = air.dopplers[path] * times + air.doppler_rates[path] * (times - frame.length / 2) ** 2 / 2
            turns += air.tones.uncorrected_rates[0, 0] * (times - segment.middle) ** 2 / 2
            expected *= np.exp(2j * np.pi * turns) * abs(setting.sky.paths.channel[path, 0]) / np.sqrt(air.fft)
            own = samples[first : first + len(times)]
            phase = np.exp(1j * np.angle(np.vdot(expected, own)))
            assert np.sum(np.abs(own - phase * expected) ** 2) < 1e-3 * np.sum(np.abs(own) ** 2)


def test_terminals_camp_on_the_best_cell_with_room_and_are_turned_away_by_lot():
    world = World(SITE.with_values({"terminals": {"count": 1000, "radius_km": 100}, "satellites.count": 4}))
    cells, paths = world.sky_at(0).cells, world.paths_before_grants(0)
    gains = np.abs(paths.channel[:, 0]).reshape(1000, 4)
    has_grant = cells.has_grant
    assert cells.turned_away == 1000 - 4 * 48
    assert len(set(zip(cells.serving[has_grant], cells.subcarrier[has_grant], strict=True))) == 4 * 48
    ranks = gains.max(axis=1).argsort().argsort() / 1000
    assert ranks[has_grant].mean() == pytest.approx(0.5, abs=0.06)

    roomy = World(SITE.with_values({"terminals": {"count": 40, "radius_km": 100}, "satellites.count": 4}))
    faded = np.abs(roomy.paths_before_grants(0).channel[:, 0]).reshape(40, 4)
    shadowed = faded / np.abs(roomy.heard_at(0).fading[:, 0]).reshape(40, 4)
    sky = roomy.sky_at(0)
    assert np.array_equal(sky.cells.serving, shadowed.argmax(axis=1))
    assert not np.array_equal(sky.cells.serving, faded.argmax(axis=1))
    assert np.array_equal(sky.paths.satellite[sky.offsets.delay_s == 0], sky.cells.serving)


@pytest.mark.parametrize("spacing_hz", [3750, 15_000])
def test_a_devices_timing_is_within_its_own_limit(spacing_hz):
    """97 Ts, at 30.72 MHz."""
    exact = SITE.with_values({"nb_iot.spacing_hz": spacing_hz, "terminals.position_error_m": 0})
    alignment = World(exact).sky_at(0).alignment
    errors_s = (alignment.true.delays - alignment.planned.delays) / (alignment.true.fft * spacing_hz)
    assert np.abs(errors_s).max() == pytest.approx(97 / 30.72e6, rel=0.05)


def test_a_base_station_gives_lost_packets_up():
    standard, hybrid = run_here(SITE.with_values({"run.detectors": "standard,hybrid"})).detectors.values()
    assert standard.bler > 0.5
    assert standard.busiest_gops < hybrid.busiest_gops / 2


def test_the_result_counts_those_turned_away_and_is_stored(tmp_path):
    result = run_here(
        LIGHT.with_values(
            {"satellites.count": 1, "run": {"frames": 2, "detectors": "standard"}, "terminals.radius_km": 50}
        )
    )
    assert (result.turned_away, result.detectors["standard"].packets) == (2 * 12, 2 * 48)
    result.save(tmp_path)
    assert Result.load(tmp_path) == result


def test_one_base_station_with_no_neighbour_is_near_the_bound():
    values = {
        "satellites.count": 1,
        "terminals": {"count": 40, "radius_km": 600},
        "run": {"frames": 4, "detectors": "standard"},
    }
    results = [run_here(SITE.with_values(values | {"run.seed": seed, "radio.snr_db": 6})) for seed in range(4)]
    assert np.mean([one.detectors["standard"].bler - one.interference_free.bler for one in results]) < 0.08


def test_the_mcs_can_be_chosen_where_the_lowest_is_padded():
    lone = LIGHT.with_values({"satellites.count": 1, "run.detectors": "standard", "nb_iot.resource_units": 8})
    weak = lone.with_values({"terminals": {"count": 40, "radius_km": 600}, "radio.snr_db": -1, "run.frames": 3})
    padded, tight = (run_here(weak.with_values({"nb_iot.mcs": mcs})) for mcs in (None, 2))
    assert (padded.frame.padding_bits, tight.frame.padding_bits) == (72, 0)  # TS 36.213, Table 16.5.1.2-2
    assert tight.detectors["standard"].bler < padded.detectors["standard"].bler


def test_cooperation_delivers_what_the_base_stations_lose():
    names = "standard,any-satellite,shared-packets,my-shared-packets,hybrid,on-demand,central-gmp"
    detectors = run_here(LIGHT.with_values({"run.detectors": names, "terminals.count": 80})).detectors
    lost = {name: one.packet_errors for name, one in detectors.items()}
    assert max(lost["hybrid"], lost["on-demand"], lost["central-gmp"]) <= 2
    assert lost["my-shared-packets"] == lost["shared-packets"] <= lost["any-satellite"] < lost["standard"]
    assert detectors["standard"].isl_bytes == 0 < detectors["any-satellite"].isl_bytes_by_kind["grants"]
    assert not any(one.false_packets or one.messages["rejected"] for one in detectors.values())


@pytest.mark.parametrize(
    "values",
    [
        {"nb_iot": {"spacing_hz": 15_000, "resource_units": 8}, "terminals.count": 30},
        {"nb_iot": {"resource_units": 10}, "terminals.count": 30},
        {"nb_iot.segment_ms": 32},
        {"nb_iot": {"terminals_per_tone": 2, "resource_units": 4}, "terminals.radius_km": 50, "terminals.count": 100},
        {"terminals.speed_kmh": 120},
        {"terminals.position_error_m": 2000},
        {"coding.payload_bits": 100, "nb_iot.resource_units": 2},
        {"run.detectors": "central-gmp", "centre.cluster_size": 3},
        {"allocation.method": "slm", "satellites.path_budget": 50},
        {"allocation.gains": "measured", "run.frames": 4},
        {"timeline": {"duration_s": 100, "step_s": 100}, "faults.kill": [0]},
    ],
)
@pytest.mark.slow
def test_other_settings_deliver_too(values):
    assert found(LIGHT.with_values(values)).bler < 0.12


def test_a_satellite_that_is_not_told_follows_only_its_own_terminals():
    untold = LIGHT.with_values({"isl": {"loss": 1, "retries": 0}, "run.detectors": "any-satellite"})
    own = np.bincount(World(untold).sky_at(0).cells.serving, minlength=5)
    assert [actor.paths for actor in found(untold).actors] == own.tolist()


@pytest.mark.parametrize("name", ["hybrid", "any-satellite"])
def test_a_budget_that_is_spent_by_the_pilots_holds_and_beats_the_mean_gains(name):
    tight = LIGHT.with_values({"satellites.path_budget": 24, "run": {"detectors": name, "frames": 2}})
    by_pilots, given = (found(tight, allocation__gains=gains) for gains in ("pilots", "given"))
    assert max(actor.paths for actor in by_pilots.actors) <= 24
    assert by_pilots.packet_errors < given.packet_errors * (1 if name == "hybrid" else 1.3)


def test_its_recording_gives_back_its_packets(tmp_path):
    values = {"preset": "nb-iot", "terminals.count": 40, "run.frames": 1, "run.detectors": "standard"}
    commands.invoke(
        "run", "--engine", "local", "--record", tmp_path, *commands.settings(**values, allocation__method="greedy")
    )
    decoded = play(tmp_path, "central-gmp")
    assert decoded.passed.all()
    assert np.array_equal(decoded.payloads, np.load(tmp_path / "sent.npz")["payloads"])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"nb_iot.resource_units": 1}, "at most 144 bits"),
        ({"nb_iot.resource_units": 7}, "resource_units"),
        ({"nb_iot.mcs": 2}, "Raise that key to 6"),
        ({"receiver.channel": "known"}, "needs the real link"),
        ({"terminals.frequency_error_ppm": 1}, "Lower terminals.frequency_error_ppm"),
        ({"waveform.standard": "spread", "coding.scheme": "nr-ldpc"}, "base station of NB-IoT"),
    ],
)
def test_what_cannot_be_run_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        run_here(SITE.with_values(values))


@pytest.mark.slow
def test_the_spectrogram_shows_the_other_cells_leaving(tmp_path):
    values = {"run": {"frames": 1, "detectors": "standard,hybrid"}, "allocation.method": "greedy"}
    result = run_here(Scenario(preset="nb-iot").with_values(values))
    picture = result.spectrogram
    before, after = (np.mean(10 ** (np.array(levels) / 10)) for levels in (picture.before_db, picture.after_db))
    assert (picture.receiver, picture.own_terminals + picture.other_terminals) == ("hybrid", 160)
    assert 1 < after < before / 1.5
    result.save(tmp_path)
    assert (tmp_path / "figures" / "spectrogram.png").exists()

    silent = run_here(Scenario(preset="nb-iot").with_values(values | {"radio.snr_db": -30})).spectrogram
    assert silent.after_db == silent.before_db
    assert np.mean(silent.before_db) == pytest.approx(0, abs=0.5)
