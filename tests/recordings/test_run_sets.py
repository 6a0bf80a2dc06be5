"""Samples out as SigMF, and back in through `distmud detect`."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from distmud import InputError, PacketCode
from distmud.recordings.playback import play
from tests.commands import invoke, settings
from tests.receivers.test_packets import SCMA, received_of
from tests.reference import codebook_on, gaussian

SMALL = settings(terminals__count=10, satellites__count=3, allocation__method="greedy", run__detectors="central-gmp")
KINDS = {
    "real": settings(preset="ntn-iot", radio__snr_db=7, run__frames=3, terminals__activity=0.6),
    "coded": settings(coding__scheme="nr-ldpc", run__frames=3, terminals__activity=0.6),
    "uncoded": settings(run__symbols=100),
    "offsets": settings(run__symbols=100, radio__offsets="geometry"),
}


def recorded(kind, folder):
    words = *KINDS[kind], *SMALL, *settings(isl__sample_bits=32)
    return json.loads(invoke("run", *words, "--engine", "local", "--record", folder, "--json"))["detectors"][
        "central-gmp"
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_set_is_valid_sigmf_and_decodes_as_the_run_did(kind, tmp_path):
    result = recorded(kind, tmp_path / "set")
    for satellite in range(3):
        file = sigmf.sigmffile.fromfile(str(tmp_path / "set" / f"satellite-{satellite}"))
        file.validate()
        assert 1 < np.mean(np.abs(file.read_samples()) ** 2) < 20
    sent = dict(np.load(shutil.move(tmp_path / "set" / "sent.npz", tmp_path)))
    invoke("detect", tmp_path / "set", "--method", "central-gmp", "--out", tmp_path / "found.npz")
    found = np.load(tmp_path / "found.npz")
    if "payloads" not in sent:
        assert np.bitwise_count(found["symbols"] ^ sent["symbols"]).sum() == pytest.approx(result["bit_errors"], abs=5)
        return
    assert found["passed"].sum() == result["packets"] - result["packet_errors"] > 10
    assert (found["payloads"] == sent["payloads"])[found["passed"]].all()
    assert (play(tmp_path / "set", "hybrid").passed == found["passed"]).all()
    assert ("senders" in np.load(tmp_path / "set" / "known.npz")) == (kind == "coded")


def test_an_earlier_set_is_not_overwritten(tmp_path):
    recorded("real", tmp_path)
    with pytest.raises(InputError, match="exists already"):
        recorded("real", tmp_path)


@pytest.mark.parametrize("kind", ["coded", "uncoded"])
def test_the_noise_of_converted_samples_is_measured_against_the_known_channel(kind, tmp_path):
    recorded(kind, tmp_path)
    before, said = play(tmp_path, "central-gmp"), []
    for path in tmp_path.glob("*.sigmf-data"):
        (np.fromfile(path, "<f4") * 40).tofile(path)
    after = play(tmp_path, "central-gmp", say=said.append)
    assert "Measured a noise variance of 1," in said[0]
    assert np.mean(after.symbols == before.symbols) > 0.97


def test_own_samples_with_a_code(tmp_path):
    generator = np.random.default_rng(0)
    codebook, channel, payloads = (
        codebook_on(SCMA, generator),
        gaussian(generator, 4, 6, 2),
        generator.integers(2, size=(2, 6, 88)),
    )
    received = received_of(PacketCode(88, 0.4).encode(payloads), codebook, channel, 0.1, generator)
    np.savez(tmp_path / "in.npz", received=received, channel=channel, codebook=codebook, noise_variance=0.1)
    words = "--code", "nr-ldpc", "--payload-bits", 88, "--rate", 0.4, "--codebook-axes", "KMN"
    assert "12 packets passed" in " ".join(
        invoke("detect", tmp_path / "in.npz", "--out", tmp_path / "out.npz", *words).split()
    )
    assert (np.load(tmp_path / "out.npz")["payloads"] == payloads).all()
