"""Samples out as SigMF, and back in through `distmud detect`."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from distmud import InputError, PacketCode
from distmud.emulation.playback import play
from tests.commands import invoke, settings
from tests.receivers.test_packets import SCMA, received_of
from tests.reference import codebook_on, gaussian

SMALL = settings(terminals__count=10, satellites__count=3, allocation__method="greedy", run__detectors="central-gmp")
KINDS = {
    "real": settings(preset="ntn-iot", run__frames=3, terminals__activity=0.6),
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


def test_other_datatypes_are_read_and_damage_is_named(tmp_path):
    recorded("real", tmp_path)
    passed = play(tmp_path, "on-demand").passed
    with pytest.raises(InputError, match="exists already"):
        recorded("real", tmp_path)
    for path in tmp_path.glob("*.sigmf-data"):
        (np.fromfile(path, "<f4") * 1000).round().astype(">i2").tofile(path)
        meta = path.with_suffix(".sigmf-meta")
        meta.write_text(meta.read_text().replace("cf32_le", "ci16_be"))
    assert (play(tmp_path, "on-demand", noise_variance=1e6).passed == passed).all()
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match=f"{path.name} has .* of its"):
        play(tmp_path, "on-demand")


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
