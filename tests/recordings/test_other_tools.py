"""A stored set of format 2, as other tools would have saved it."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sigmf

from distmud import DistmudWarning, InputError
from distmud.recordings.playback import play
from tests.commands import invoke

STORED = Path(__file__).parent / "format_2"
PAYLOADS = np.load(STORED / "sent.npz")["payloads"]
FRAME = 1781


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "set")


def rewrite(folder, change):
    """`change` edits the metadata in place, and returns the file's new bytes."""
    for meta in folder.glob("*.sigmf-meta"):
        fields, data = json.loads(meta.read_text()), meta.with_suffix(".sigmf-data")
        content = change(fields, np.fromfile(data, "<c8"))
        data.unlink()
        if "core:dataset" in fields["global"]:
            fields["global"]["core:dataset"] = f"{meta.stem}.bin"
            data = meta.with_suffix(".bin")
        data.write_bytes(content)
        meta.write_text(json.dumps(fields))


def change_known(folder, **arrays):
    np.savez(folder / "known.npz", **dict(np.load(folder / "known.npz")) | arrays)


def assert_all_decoded(path, **options):
    found = play(path, "hybrid", **options)
    assert found.passed.all()
    assert (found.payloads == PAYLOADS).all()


def test_as_stored_it_needs_no_measuring(folder):
    said = []
    assert_all_decoded(folder, say=said.append)
    assert not said


@pytest.mark.parametrize(
    "datatype", ["cf32_be", "cf64_le", "cf64_be", "ci32_le", "ci16_le", "ci16_be", "ci8", "cu32_be", "cu16_le", "cu8"]
)
def test_every_complex_type_with_its_noise_measured(folder, datatype):
    kind, bits, order = datatype[1], int(datatype[2:4]), ">" if datatype.endswith("be") else "<"
    scale = 1e-3 if kind == "f" else 2.0 ** (bits - 4)

    def convert(fields, samples):
        fields["global"]["core:datatype"] = datatype
        parts = samples.view("<f4").astype(float) * scale + 2 ** (bits - 1) * (kind == "u")
        return (parts if kind == "f" else parts.round()).astype(f"{order}{kind}{bits // 8}").tobytes()

    rewrite(folder, convert)
    said = []
    assert_all_decoded(folder, say=said.append)
    measured = float(said[0].split(" of ")[1].split(", ")[0].replace(",", ""))
    assert measured == pytest.approx(scale**2, rel=0.3)


@pytest.mark.parametrize("dataset", [False, True])
def test_header_and_trailing_bytes_offsets_and_counts_written_as_floats(folder, dataset):
    def frame(fields, samples):
        fields["global"] |= {"core:offset": 100, "core:trailing_bytes": 5} | ({"core:dataset": ""} if dataset else {})
        for capture in fields["captures"]:
            capture |= {"core:header_bytes": 13, "core:sample_start": capture["core:sample_start"] + 100.0}
        return b"".join(b"\xff" * 13 + row.tobytes() for row in samples.reshape(-1, FRAME)) + b"\xff" * 5

    rewrite(folder, frame)
    assert_all_decoded(folder)


def test_another_rate(folder):
    def resample(fields, samples):
        fields["global"]["core:sample_rate"] = 250_000
        for number, capture in enumerate(fields["captures"]):
            capture["core:sample_start"] = number * 2125
        return scipy.signal.resample(np.pad(samples.reshape(-1, FRAME), ((0, 0), (0, 4))), 2125, axis=1).tobytes()

    rewrite(folder, resample)
    assert_all_decoded(folder)


def test_an_archive_for_each_satellite_and_one_for_the_whole_set(folder, tmp_path):
    with tarfile.open(tmp_path / "whole.sigmf", "w") as archive:
        archive.add(folder, "set")
    assert_all_decoded(tmp_path / "whole.sigmf")
    for meta in sorted(folder.glob("*.sigmf-meta")):
        sigmf.fromfile(meta).archive(meta.with_suffix(".sigmf"))
        meta.unlink()
        meta.with_suffix(".sigmf-data").unlink()
    assert_all_decoded(folder)


def test_a_collection_gives_the_order(folder):
    for old, new in (("satellite-0", "west"), ("satellite-1", "east")):
        for suffix in (".sigmf-meta", ".sigmf-data"):
            (folder / f"{old}{suffix}").rename(folder / f"{new}{suffix}")
    sigmf.SigMFCollection(["west.sigmf-meta", "east.sigmf-meta"], base_path=folder).tofile(folder / "pair")
    assert_all_decoded(folder / "pair.sigmf-collection")


def test_an_index_with_the_documented_keys_alone(folder):
    fields = json.loads((folder / "recording.json").read_text())
    del fields["format_version"], fields["kind"]
    (folder / "recording.json").write_text(json.dumps(fields))
    assert_all_decoded(folder)


def test_other_pilots_are_used_and_the_failure_is_explained(folder):
    change_known(folder, pilots=np.exp(2j * np.pi * np.random.default_rng(0).random((3, 11))))
    with pytest.warns(DistmudWarning, match="No packet passed.*Check the pilots"):
        assert play(folder, "hybrid").passed.sum() == 0


def test_swapped_i_and_q_are_named(folder):
    rewrite(folder, lambda _, samples: (1j * samples.conj()).tobytes())
    with pytest.warns(DistmudWarning, match="I and Q are swapped"):
        play(folder, "hybrid")


def test_damage_is_named(folder):
    rewrite(folder, lambda _, samples: samples[:-200].tobytes())
    with pytest.raises(InputError, match=r"satellite-0\.sigmf-data has .* of its"):
        play(folder, "hybrid")
    change_known(folder, pilot=np.ones(3))
    with pytest.raises(InputError, match="holds pilot, which this set cannot use"):
        play(folder, "hybrid")


@pytest.mark.parametrize(
    "words",
    [("--code", "none"), ("--modulation", "bpsk"), ("--rate", 0.4), ("--payload-bits", 304), ("--channel-axes", "NKJ")],
)
def test_a_flag_that_cannot_hold_is_refused_by_name(words, tmp_path):
    with pytest.raises(InputError, match=words[0]):
        invoke("detect", STORED, "--out", tmp_path / "out.npz", *words)


def test_flags_that_agree_are_taken_and_a_codebook_is_used(folder, tmp_path):
    codebook = np.load(STORED / "known.npz")["codebook"]
    np.save(tmp_path / "codebook.npy", codebook)
    change_known(folder, codebook=np.roll(codebook, 1, axis=2))
    words = "--code", "nr-ldpc", "--modulation", "qpsk", "--codebook", tmp_path / "codebook.npy"
    invoke("detect", folder, "--out", tmp_path / "out.npz", *words)
    assert np.load(tmp_path / "out.npz")["passed"].all()


@pytest.mark.filterwarnings("ignore:A capture of")
@pytest.mark.parametrize("name", ["retuned", "single", "split"])
def test_captures_need_not_be_frames_at_one_tuning(name, shared):
    folder = shared / "awkward" / "recordings"
    found = play(folder / name, "hybrid")
    sent = np.load(folder / f"{name}-sent.npz")
    assert found.passed.sum() == 22
    assert np.array_equal(found.payloads[found.passed], sent["pay"][found.passed])


def test_frames_with_pauses_need_their_starts(shared, tmp_path):
    folder = shutil.copytree(
        shared / "awkward" / "recordings" / "single", tmp_path / "set", copy_function=shutil.copyfile
    )
    for data in folder.glob("*.sigmf-data"):
        np.pad(np.fromfile(data, "<c8").reshape(3, -1), ((0, 0), (0, 679))).tofile(data)
        meta = json.loads(data.with_suffix(".sigmf-meta").read_text())
        del meta["global"]["core:sha512"]
        data.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    with pytest.warns(DistmudWarning, match="frame_starts_s"):
        play(folder, "hybrid")
    index = json.loads((folder / "recording.json").read_text())
    (folder / "recording.json").write_text(json.dumps(index | {"frame_starts_s": [0, 0.014, 0.028]}))
    assert play(folder, "hybrid").passed.sum() == 22
