"""`detect --cells`, on recordings that owe nothing to the emulation."""

import numpy as np
import pytest

from distmud import InputError
from distmud.errors import collected_warnings
from tests import commands
from tests.nb_iot import write_recording
from tests.sky_of_seven import HEADER, STATE, Sent, on_the_ellipsoid, write_sky

ROW = "rx0,3,3750,3,5,1,4097,2,1,0.02,2e9"
IN_ORBIT = ",6978,0,0,0,7.3,0"


def detected(folder, table="cells.csv", *flags):
    commands.invoke("detect", folder, "--cells", folder / table, "--out", folder / "found.npz", "--overwrite", *flags)
    return np.load(folder / "found.npz")


def senders_and_errors_km(found, sent):
    """It fails on any packet that nobody sent."""
    sender_of = {payload.tobytes(): number for number, payload in enumerate(sent.payloads)}
    senders = [sender_of[payload.tobytes()] for payload in found["payloads"]]
    assert len(set(senders)) == len(senders)
    estimates_km = on_the_ellipsoid(found["latitude_deg"], found["longitude_deg"])
    return senders, np.linalg.norm(estimates_km - sent.places_km[senders], axis=1)


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sky")
    return folder, write_sky(folder, np.random.default_rng(0))


def test_seven_satellites_return_four_packets_in_five_with_their_places(sky):
    folder, sent = sky
    found = detected(folder)
    senders, errors_km = senders_and_errors_km(found, sent)
    assert len(senders) >= 80
    assert np.median(np.nan_to_num(errors_km, nan=np.inf)) < 2
    assert np.mean(errors_km <= found["radius_km"]) > 0.85


def test_without_the_satellites_states_each_is_decoded_alone(sky):
    folder, sent = sky
    rows = (folder / "cells.csv").read_text().splitlines()
    (folder / "alone.csv").write_text("\n".join(row.rsplit(",", 6)[0] for row in rows))
    found = detected(folder, "alone.csv", "--search-ms", 0.02)
    senders, _ = senders_and_errors_km(found, sent)
    assert 5 < len(senders) < 70
    assert np.isnan(found["latitude_deg"]).all()


@pytest.mark.slow
def test_a_channel_emulator_may_hold_the_dopplers_still(tmp_path):
    sent = write_sky(tmp_path, np.random.default_rng(1), drifts=False)
    senders, errors_km = senders_and_errors_km(detected(tmp_path), sent)
    assert len(senders) >= 80
    assert np.nanmedian(errors_km) < 2


def test_the_real_device_is_found_from_its_cells_settings(shared, tmp_path):
    (recording,) = shared.glob("nb_iot/recording/*.sigmf-meta")
    (tmp_path / "cells.csv").write_text(f"{HEADER}\n,145,15000,2,3,2,53958,0,8,0.1674,832318300\n")
    (tmp_path / "grants.csv").write_text(f"{HEADER},subcarrier\n,145,15000,2,3,2,53958,0,8,0.1674,832318300,7\n")
    for kind in ("cells", "grants"):
        commands.invoke("detect", recording, f"--{kind}", tmp_path / f"{kind}.csv", "--out", tmp_path / f"{kind}.npz")
    found, granted = np.load(tmp_path / "cells.npz"), np.load(tmp_path / "grants.npz")
    assert granted["passed"].all()
    assert np.array_equal(found["payloads"], granted["payloads"])


@pytest.fixture
def noise(tmp_path):
    write_recording(tmp_path / "rx0", np.random.default_rng(0).standard_normal(96_000).view(complex), 240e3)
    return tmp_path


@pytest.mark.parametrize("scale", [1, 0])
def test_noise_and_silence_give_no_packet(noise, scale):
    samples = np.fromfile(noise / "rx0.sigmf-data", np.complex64)
    write_recording(noise / "rx0", scale * samples, 240e3)
    (noise / "cells.csv").write_text(f"{HEADER}{STATE}\n{ROW}{IN_ORBIT}\n")
    assert len(detected(noise)["payloads"]) == 0


def test_rows_that_are_left_out_are_named(noise):
    (noise / "cells.csv").write_text(f"{HEADER}\n{ROW}\n{ROW}\n{ROW.replace('0.02', '9')}\n")
    with collected_warnings() as warnings:
        detected(noise)
    assert "line 3 repeats" in str(warnings)
    assert "line 4 lies outside" in str(warnings)


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (f"{HEADER}\n", (), "no cells"),
        (f"{HEADER.replace('rnti', 'other')}\n{ROW}", (), "no header with rnti"),
        (f"{HEADER}{STATE}\n{ROW},6978e3,0,0,0,7300,0", (), "in km"),
        (f"{HEADER}{STATE}\n{ROW},6978,0,0,0,7.3,", (), "vz_km_s is missing"),
        (f"{HEADER}\n{ROW.replace('0.02', '50')}", (), "No occasion lies within"),
        (f"{HEADER}\n{ROW.replace('2e9', '2e3')}", (), "is outside"),
        (f"{HEADER}\n{ROW}", ("--search-hz", 9000), "at most"),
        (f"{HEADER}\n{ROW}", ("--grants", "grants.csv"), "not both"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(noise, table, flags, words):
    (noise / "cells.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        detected(noise, "cells.csv", *flags)


@pytest.mark.parametrize("replicas", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_recorded_run_gives_back_its_packets_and_places(tmp_path, replicas):
    values = {"preset": "contention", "terminals.count": 30, "run.frames": 2, "nb_iot.replicas": replicas}
    settings = commands.settings(**values, run__detectors="standard")
    commands.invoke("run", "--engine", "local", "--record", tmp_path, *settings)
    truth = np.load(tmp_path / "sent.npz")
    places_km = on_the_ellipsoid(truth["latitude_deg"], truth["longitude_deg"])
    sent = Sent(np.concatenate(truth["payloads"]), np.tile(places_km, (2, 1)))
    senders, errors_km = senders_and_errors_km(detected(tmp_path, "cells.csv", "--segment-ms", 64), sent)
    assert len(senders) >= 54
    assert np.nanmedian(errors_km) < 0.3
