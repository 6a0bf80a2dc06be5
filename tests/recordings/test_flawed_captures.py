"""Captures as radios save them: with flaws, without metadata, and large."""

import json
import struct
import wave

import numpy as np
import pytest

from distmud import DistmudWarning, InputError, limits
from distmud.readers import sigmf
from distmud.readers.capture_file import Tuning
from distmud.recordings.grants import remedies, window
from distmud.recordings.grants.decoding import decode_grants
from distmud.recordings.grants.outcome import lines_of, notes_of
from distmud.recordings.grants.transmissions import read_transmissions
from tests import commands, nb_iot
from tests.memory import traced
from tests.nb_iot import CENTRE_HZ, RATE_HZ, Heard, grant, payload_of
from tests.recordings.test_grants import REAL


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def packets(generator, count=1, snr_db=15, spacing_hz=3750):
    subcarrier = 24 if spacing_hz == 3750 else 6  # beside the DC spike
    grants = [grant(spacing_hz, subcarrier, rnti=number + 1) for number in range(count)]
    return [Heard(one, payload_of(one, generator), snr_db, 0.03 + 0.11 * n) for n, one in enumerate(grants)]


def outcome(folder, sent, source="rx0.sigmf-meta", **options):
    """It checks that what has passed is right."""
    nb_iot.write_table(folder / "grants.csv", [sent])
    decoded = decode_grants(folder / source, folder / "grants.csv", **options)
    for one, passed, payload in zip(sent, decoded.findings.passed, decoded.findings.payloads, strict=True):
        assert not passed or np.array_equal(np.unpackbits(payload, count=len(one.payload)), one.payload)
    return decoded.findings.passed.tolist(), " ".join([*lines_of(decoded), *notes_of(decoded)])


def turned(samples, hz=0.0, hz_per_s=0.0, middle_s=0.078):
    seconds = np.arange(len(samples)) / RATE_HZ
    return samples * np.exp(2j * np.pi * (hz * seconds + hz_per_s * (seconds - middle_s) ** 2 / 2))


FLAWS = {
    "alias": (lambda samples: turned(samples, 500), "lie +500 Hz"),
    "tuning": (lambda samples: turned(samples, -31_234), "lie -31,23"),
    "drift": (lambda samples: turned(samples, 0, -540), "drift by about -5"),
    "mirror": (np.conj, "I and Q are swapped"),
    "spike": (lambda samples: samples + 1.5, "DC spike"),
    "all": (lambda samples: turned(samples, 7300, 430).conj() + 1.5, "swapped; it has a DC spike; its signals lie +7,"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_found_and_named(flaw, tmp_path, generator):
    spoil, words = FLAWS[flaw]
    sent = packets(generator)
    nb_iot.write_recording(tmp_path / "rx0", spoil(nb_iot.samples_of(sent, generator)))
    passed, text = outcome(tmp_path, sent)
    assert passed == [True]
    assert words in text


@pytest.mark.parametrize("name", ["alias", "dc", "doppler_rate", "gap", "swapped_iq"])
def test_the_reference_captures(name, shared):
    folder = shared / "awkward" / "grants"
    assert decode_grants(folder / f"{name}.sigmf-meta", folder / "grants.csv").findings.passed.all()


def test_the_real_device_mistuned_and_cut_short(shared, tmp_path):
    (recording,) = (shared / "nb_iot" / "recording").glob("*.sigmf-meta")
    (tmp_path / "grants.csv").write_text(REAL.replace("832318300", "832320300"))
    assert "2 of 2" in commands.invoke("detect", recording, "--grants", tmp_path / "grants.csv")

    (tmp_path / "grants.csv").write_text(REAL)
    samples = sigmf.read_recording(recording)
    nb_iot.write_recording(tmp_path / "cut", samples.read(0, 946_000, None)[0], RATE_HZ, samples.centre_hz)
    shown = commands.invoke("detect", tmp_path / "cut.sigmf-meta", "--grants", tmp_path / "grants.csv")
    assert "cut ends before the transmission does, and lacks 4.69 ms of its 8" in shown


def test_what_was_found_serves_the_rest_and_each_receiver_has_its_own(tmp_path, generator, monkeypatch):
    sent = packets(generator, 6, snr_db=0.5, spacing_hz=15_000)
    sent[0] = sent[0]._replace(snr_db=10)
    nb_iot.write_recording(tmp_path / "rx0", turned(nb_iot.samples_of(sent, generator), 9000))
    nb_iot.write_recording(tmp_path / "rx1", nb_iot.samples_of(sent, generator).conj())
    nb_iot.write_table(tmp_path / "grants.csv", [sent, sent])
    decoded = decode_grants(tmp_path, tmp_path / "grants.csv")
    assert decoded.findings.passed.all()
    assert decoded.findings.was_retried.tolist() == [True] + [False] * 5
    assert np.median(decoded.findings.frequency_error_hz, axis=0) == pytest.approx([9000, 0], abs=10)


def test_one_devices_error_does_not_cost_the_others(tmp_path, generator):
    sent = packets(generator, 30, snr_db=5, spacing_hz=15_000)
    sent[0] = sent[0]._replace(error_hz=1500)
    nb_iot.write_recording(tmp_path / "rx0", nb_iot.samples_of(sent, generator))
    assert all(outcome(tmp_path, sent)[0])


def test_retries_are_bounded_and_pass_nothing_false(tmp_path, generator, monkeypatch):
    sent = packets(generator, 20, spacing_hz=15_000)
    nb_iot.write_recording(tmp_path / "rx0", nb_iot.samples_of(sent, generator))
    trials = []
    decode = window.Window.decode
    monkeypatch.setattr(window.Window, "decode", lambda *given: (trials.append(len(given) > 3), decode(*given)))
    passed, text = outcome(tmp_path, [one._replace(grant=grant(15_000, 6, rnti=99 + n)) for n, one in enumerate(sent)])
    assert not any(passed)
    assert 0 < sum(trials) <= 6 * remedies._MOST_TRIALS  # the first four, the eighth and the sixteenth
    assert text.count("sought only for other") == 14


def test_a_covered_tone_is_not_called_weak(tmp_path, generator):
    sent = packets(generator)
    samples = nb_iot.samples_of(sent, generator)
    jumps = np.exp(2j * np.pi * generator.random(len(samples) // 15_360 + 1)).repeat(15_360)[: len(samples)]
    nb_iot.write_recording(tmp_path / "rx0", samples * (0.6 + jumps))
    passed, text = outcome(tmp_path, sent)
    assert passed == [False]
    assert "more than its pilots and the noise explain" in text


GAPS = {
    "index": ({}, {"core:global_index": 57_600}),
    "index from an offset": ({"core:global_index": 10**12}, {"core:global_index": 10**12 + 57_600}),
    "time": ({"core:datetime": "2026-01-01T00:00:59.990Z"}, {"core:datetime": "2026-01-01T00:01:00.020000000Z"}),
}


def write_with_gap(folder, samples, stamps, first=19_200, end=57_600):
    nb_iot.write_recording(folder / "rx0", np.delete(samples, np.s_[first:end]))
    fields = json.loads((folder / "rx0.sigmf-meta").read_text())
    fields["captures"] = [fields["captures"][0] | stamps[0], {"core:sample_start": first} | stamps[1]]
    (folder / "rx0.sigmf-meta").write_text(json.dumps(fields))


@pytest.mark.parametrize("kind", GAPS)
def test_gaps_are_read(kind, tmp_path, generator):
    sent = packets(generator)
    write_with_gap(tmp_path, nb_iot.samples_of(sent, generator), GAPS[kind])
    passed, text = outcome(tmp_path, sent)
    assert (passed, "Corrected" in text) == ([True], False)
    passed, text = outcome(tmp_path, [sent[0]._replace(start_s=0.01)])  # counted in the file's own samples
    assert (passed, "leaves out the gaps" in text) == ([True], True)


def test_a_gap_within_a_transmission_is_named(tmp_path, generator):
    sent = packets(generator)
    write_with_gap(tmp_path, nb_iot.samples_of(sent, generator), ({}, {"core:global_index": 230_400}), 76_800, 230_400)
    assert "The radio dropped 80 ms of its 96" in outcome(tmp_path, sent)[1]


def write_capture(path, samples):
    """By the standard library's means."""
    pairs = (samples / np.abs(samples).max()).astype(np.complex64).view(np.float32)
    stored = {".cs16": (32_000 * pairs).astype("<i2"), ".cs8": (127 * pairs).round().astype("i1")}
    stored |= {".cu8": (127.5 + 127 * pairs).round().astype("u1"), ".cf32": pairs, ".raw": pairs}
    if path.suffix.lower() != ".wav":
        stored[path.suffix].tofile(path)
        return
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 2, round(RATE_HZ), 0, "NONE", ""))
        file.writeframes(stored[".cs16"].tobytes())


def shown_for(path, sent, *words):
    table = path.with_name("grants.csv")
    nb_iot.write_table(table, [sent])
    table.write_text(table.read_text().replace(",rx0", ","))
    return commands.invoke("detect", path, "--grants", table, *words)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        *((f"a.{kind}", ["--sample-rate", "1.92e6", "--centre-hz", "2e9"]) for kind in ("cf32", "cs16", "cs8", "cu8")),
        ("gqrx_20260101_120000_2000000000_1920000_fc.raw", []),
        ("gqrx_20260101_120000_2100000000_1920000_fc.raw", ["--centre-hz", "2e9"]),
        ("SDRSharp_20260101_120000Z_2000000000Hz_IQ.wav", []),
        ("SDRSharp_20260101_120000Z_2000000kHz_IQ.WAV", []),
        ("baseband_2000000000Hz_12-00-00_01-01-2026.wav", []),
    ],
)
def test_captures_with_no_metadata(name, words, tmp_path, generator):
    sent = packets(generator)
    write_capture(tmp_path / name, nb_iot.samples_of(sent, generator))
    shown = shown_for(tmp_path / name, sent, *words)
    assert np.packbits(sent[0].payload).tobytes().hex() in shown
    assert "Corrected" not in shown


def test_a_wav_file_whose_recorder_was_stopped_early(tmp_path, generator):
    sent = packets(generator)
    path = tmp_path / "baseband_2000000000Hz.wav"
    write_capture(path, nb_iot.samples_of(sent, generator))
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", 2**32 - 1)
    path.write_bytes(content[:-1001])
    assert "1 of 1" in shown_for(path, sent)


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("a.cs16", [], "Add --sample-rate"),
        ("a.cs16", ["--sample-rate", "1.92e6"], "Give --centre-hz"),
        ("a.cs16", ["--sample-rate", "1.92"], "in hertz"),
        ("a.bin", ["--sample-rate", "1.92e6"], "ends in .cf32"),
        ("a.wav", [], "cannot be read as WAV"),
        ("a.raw", ["--sample-rate", "1.92e6", "--centre-hz", "2e9"], "pairs of float32"),
    ],
)
def test_a_capture_that_cannot_be_read_says_how_to_go_on(name, words, cause, tmp_path, generator):
    sent = packets(generator)
    write_capture(tmp_path / "a.cs16", nb_iot.samples_of(sent, generator))
    (tmp_path / "a.cs16").rename(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        shown_for(tmp_path / name, sent, *words)


def test_a_folder_of_captures_and_a_recordings_channels_are_receivers(tmp_path, generator):
    sent = packets(generator, 3, snr_db=-2)
    each = [nb_iot.samples_of(sent, generator) for _ in range(4)]
    for number, samples in enumerate(each):
        write_capture(tmp_path / f"rx{number}.cf32", samples)
    nb_iot.write_table(tmp_path / "grants.csv", [sent] * 4)
    assert decode_grants(tmp_path, tmp_path / "grants.csv", tuning=Tuning(RATE_HZ, CENTRE_HZ)).findings.passed.all()

    nb_iot.write_recording(tmp_path / "rx0", np.stack(each, axis=1))
    meta = tmp_path / "rx0.sigmf-meta"
    meta.write_text(meta.read_text().replace('"core:version"', '"core:num_channels": 4, "core:version"'))
    passed, text = outcome(tmp_path, sent)
    assert (passed, text.count("rx0, channel 3")) == ([True] * 3, 3)
    with pytest.raises(InputError, match="says 1,920,000"):
        outcome(tmp_path, sent, tuning=Tuning(2e6))


def test_many_captures_lie_where_the_library_says(tmp_path):
    import sigmf as library

    captures = [{"core:sample_start": 10 * n, "core:header_bytes": 8 * (n % 3)} for n in range(20_000)]
    header = {"core:datatype": "cf32_le", "core:version": "1.2.0"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": captures, "annotations": []}))
    (tmp_path / "a.sigmf-data").write_bytes(bytes(20_000 * 96))
    reference = library.SigMFFile(metadata={"global": header, "captures": captures[:30], "annotations": []})
    found = sigmf.read_recording(tmp_path / "a.sigmf-meta").captures
    spans = [(one.position, one.position + 8 * one.length) for one in found[:29]]
    assert (len(found), spans) == (20_000, [reference.get_capture_byte_boundaries(n) for n in range(29)])


def test_a_long_table_of_one_grant_pairs_its_rows(tmp_path, generator, monkeypatch):
    (one,) = packets(generator)
    here = [one._replace(start_s=20.48 * n) for n in range(3000)]
    there = [own._replace(start_s=own.start_s + 0.5) for own in here[::-2]]
    nb_iot.write_table(tmp_path / "grants.csv", [[*here, here[7], here[9]], there])
    with pytest.warns(DistmudWarning, match="line 3002 repeats an earlier row, and is left out. So are 1 more"):
        starts_s = read_transmissions(tmp_path / "grants.csv", ["rx0", "rx1"]).start_s
    assert np.isnan(starts_s[::2, 1]).all()
    assert np.diff(starts_s[1::2]) == pytest.approx(0.5)
    monkeypatch.setattr(limits, "GRANT_ROWS", 1000)
    with pytest.raises(InputError, match="Split the table"):
        read_transmissions(tmp_path / "grants.csv", ["rx0", "rx1"])


@pytest.mark.slow
def test_the_widest_search_goes_in_pieces_with_progress(tmp_path, generator):
    sent = [packets(generator, spacing_hz=15_000)[0]._replace(start_s=0.12, late_s=-0.09, error_hz=43_210)]
    nb_iot.write_recording(tmp_path / "rx0", nb_iot.samples_of(sent, generator))
    shares = []
    with traced() as memory:
        passed, _ = outcome(
            tmp_path, sent, time_s=0.1, frequency_hz=50_000, on_progress=lambda _, share: shares.append(share)
        )
    assert (passed, len(set(shares)) > 10) == ([True], True)
    assert memory.peak_bytes < 400e6


def test_collections_of_pairs_and_needed_extensions(tmp_path, generator):
    sent = packets(generator)
    nb_iot.write_recording(tmp_path / "rx0", nb_iot.samples_of(sent, generator))
    collection = {"collection": {"core:version": "1.2.0", "core:streams": [["rx0", "0" * 128]]}}
    (tmp_path / "all.sigmf-collection").write_text(json.dumps(collection))
    assert outcome(tmp_path, sent, "all.sigmf-collection")[0] == [True]

    meta = tmp_path / "rx0.sigmf-meta"
    fields = json.loads(meta.read_text())
    for name, optional in (("antenna", False), ("packed", True), ("packed", False)):
        fields["global"]["core:extensions"] = [{"name": name, "version": "1.0.0", "optional": optional}]
        meta.write_text(json.dumps(fields))
        if name == "antenna" or optional:
            assert sigmf.read_recording(meta).length > 0
    with pytest.raises(InputError, match="needs the SigMF extension packed"):
        sigmf.read_recording(meta)
