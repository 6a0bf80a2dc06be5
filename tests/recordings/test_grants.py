"""`detect --grants`: a real device, and recordings made from the transmitter."""

import csv
import json

import numpy as np
import pytest
import scipy.signal

from distmud import InputError
from distmud.recordings.grants import window
from distmud.recordings.grants.decoding import decode_grants
from experiments.studies.npusch import unknown_channel_bler
from tests import commands, nb_iot
from tests.memory import traced
from tests.nb_iot import Heard, decoded, grant, payload_of

REAL = """spacing_hz,subcarrier,mcs,resource_units,repetitions,rnti,cell_id,frame,slot,start_s,frequency_hz
15000,7,2,3,2,53958,145,0,8,0.1674,832318300
15000,11,10,1,1,53958,145,32,12,0.4894,832318300
"""


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def heard(generator, snr_db, start_s=0.003, *path, **grant_values):
    own = grant(**grant_values)
    return Heard(own, payload_of(own, generator), snr_db, start_s, *path)


def test_a_real_device(shared, tmp_path):
    """Recorded by Daniel Estévez, CC BY 4.0."""
    (tmp_path / "grants.csv").write_text(REAL)
    (recording,) = (shared / "nb_iot" / "recording").glob("*.sigmf-meta")
    shown = commands.invoke("detect", recording, "--grants", tmp_path / "grants.csv", "--out", tmp_path / "out.npz")
    found = np.load(tmp_path / "out.npz")
    assert found["passed"].all()
    for name, payload in zip(("air_msg3", "air_1ru"), found["payloads"], strict=True):
        bits = np.array(list(json.loads((shared / "nb_iot" / "vectors" / f"{name}.json").read_text())["tb_bits"]), int)
        assert np.array_equal(payload, np.pad(bits, (0, 144 - len(bits))))
        assert np.packbits(bits).tobytes().hex() in shown
    assert found["time_error_s"][1, 0] == pytest.approx(939_581 / 1.92e6 - 0.4894, abs=3e-6)


@pytest.mark.parametrize("spacing_hz", [15_000, 3750])
def test_an_unknown_channel_costs_under_a_decibel(spacing_hz):
    assert unknown_channel_bler(spacing_hz, 1.41 + 1, 80) < 0.1


def test_the_awgn_rows_of_the_conformance_tests(shared, tmp_path, generator):
    rows = csv.DictReader((shared / "nb_iot" / "conformance_snr.csv").read_text().splitlines())
    for row in (row for row in rows if row["channel"] == "AWGN"):
        spacing_hz = round(1e3 * float(row["scs_khz"]))
        sent = nb_iot.one_after_another(
            60, float(row["snr_db"]), generator, spacing_hz=spacing_hz, mcs=7, resource_units=1
        )
        assert decoded(tmp_path, [sent], generator).passed.mean() >= float(row["throughput_fraction"])


@pytest.mark.parametrize("spacing_hz", [15_000, 3750])
@pytest.mark.parametrize("mcs", [0, 6])
def test_cancelling_leaves_under_a_hundredth(spacing_hz, mcs, tmp_path, generator, monkeypatch):
    left = []
    decode = window.Window.decode

    def measuring(self, *arguments):
        before = (self.residual.lines**2).sum()
        decode(self, *arguments)
        left.append((self.residual.lines**2).sum() / before)

    monkeypatch.setattr(window.Window, "decode", measuring)
    for _ in range(4):
        path = generator.uniform(-1, 1, 3) * [9e4, 4e-4, 190]
        one = heard(generator, 60, 0.003 + generator.random() * 1e-3, *path, spacing_hz=spacing_hz, mcs=mcs)
        found = decoded(tmp_path, [[one]], generator)
        assert found.time_error_s[0, 0] == pytest.approx(one.late_s, abs=1e-6)
        assert found.frequency_error_hz[0, 0] == pytest.approx(one.error_hz, abs=1)
    assert max(left) < 0.01


@pytest.mark.parametrize("spacing_hz", [15_000, 3750])
def test_four_receivers_decode_together_what_none_can_alone(spacing_hz, tmp_path, generator):
    sent = nb_iot.one_after_another(10, -2, generator, spacing_hz=spacing_hz)
    receivers = [
        [
            one._replace(
                start_s=one.start_s + 0.0137 * number, doppler_hz=2e4 * number, error_hz=generator.uniform(-200, 200)
            )
            for one in sent
        ]
        for number in range(4)
    ]
    assert not any(decoded(tmp_path, [alone], generator).passed.any() for alone in receivers)
    found = decoded(tmp_path, receivers, generator)
    assert found.passed.all()
    assert 10 * np.log10(found.snr.mean()) == pytest.approx(-2, abs=0.5)


def test_overlapping_transmissions_are_cancelled_from_each_other(tmp_path, generator):
    sent = [
        heard(generator, 8, 0.010, 0, 0, 50, rnti=1),
        heard(generator, 25, 0.010, 0, 0, -90, rnti=2),  # with the same pilots
        heard(generator, 6, 0.001, 0, 0, 0, spacing_hz=3750, subcarrier=13, mcs=1, resource_units=2, cell_id=9),
        heard(generator, 40, 0.0213, 3000, 0, 0, resource_units=1, mcs=4, repetitions=2, cell_id=77),
    ]
    assert decoded(tmp_path, [sent], generator).passed.all()


def test_repetitions_across_gaps_and_windows(tmp_path, generator):
    long = heard(generator, -9, 0.9, 0, 1e-4, 120, repetitions=32)
    short = [heard(generator, 20, start_s, subcarrier=3, rnti=9, cell_id=1) for start_s in (0.01, 1.05, 1.6)]
    assert decoded(tmp_path, [[long, *short]], generator).passed.all()


@pytest.mark.parametrize(("up", "down"), [(1, 32), (25, 96), (4, 1), (1, 7)])
def test_any_rate_and_centre(up, down, tmp_path, generator):
    one = heard(generator, 6, 0.003, 37_500, 2e-4, 150)  # its tone is at the centre
    nb_iot.write_set(tmp_path, [[one], [one._replace(snr_db=-20)]], generator)
    resampled = scipy.signal.resample_poly(np.fromfile(tmp_path / "rx0.sigmf-data", "<c8"), up, down)
    nb_iot.write_recording(tmp_path / "rx0", resampled, nb_iot.RATE_HZ * up / down)
    assert decode_grants(tmp_path, tmp_path / "grants.csv")[1].passed.all()
    nb_iot.write_table(tmp_path / "grants.csv", [[one]])
    assert decode_grants(tmp_path / "rx0.sigmf-meta", tmp_path / "grants.csv")[1].passed.all()


@pytest.mark.parametrize("spacing_hz", [15_000, 3750])
def test_flags_widen_the_search(spacing_hz, tmp_path, generator):
    sent = [heard(generator, 6, 0.003, 0, 1.7e-3, -1730, spacing_hz=spacing_hz)]
    assert not decoded(tmp_path, [sent], generator).passed.any()
    found = decoded(tmp_path, [sent], generator, time_s=2e-3, frequency_hz=2500)
    assert found.passed.all()
    assert found.frequency_error_hz[0, 0] == pytest.approx(-1730, abs=5)


def test_a_failure_names_its_likely_cause(tmp_path, generator):
    sent = [heard(generator, snr_db, 0.003 + 0.03 * number, rnti=number) for number, snr_db in enumerate((15, -2, -40))]
    nb_iot.write_set(tmp_path, [sent], generator)
    listed = [sent[0]._replace(grant=grant(rnti=99)), *sent[1:], sent[1]._replace(start_s=50)]
    nb_iot.write_table(tmp_path / "grants.csv", [listed])
    lines = commands.invoke("detect", tmp_path, "--grants", tmp_path / "grants.csv").splitlines()
    failures = [line for line in lines if "failed" in line]
    for line, cause in zip(failures, ("grant is likely wrong", "is too weak:", "not found", "outside"), strict=True):
        assert cause in line


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",rx0", ",rx9", "no recording 'rx9'"),
        ("2000000000.0", "2000.0", "is outside rx0"),
        ("15000,3,", "15000,16,", "line 2: subcarrier is 16, which is a multi-tone"),
        (",rv,", ",format,", "format 0"),
        ("rnti", "who", "no header with rnti"),
    ],
)
def test_bad_tables(old, new, cause, tmp_path, generator):
    nb_iot.write_set(tmp_path, [[heard(generator, 10)]], generator)
    table = tmp_path / "grants.csv"
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        decode_grants(tmp_path, table)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(tmp_path, generator):
    peaks = []
    for count in (200, 50, 200):  # the first loads the kernels
        nb_iot.write_set(tmp_path, [nb_iot.one_after_another(count, 10, generator)], generator)
        with traced() as memory:
            assert decode_grants(tmp_path, tmp_path / "grants.csv")[1].passed.all()
        peaks.append(memory.peak_bytes)
    assert peaks[2] < 1.3 * peaks[1]
