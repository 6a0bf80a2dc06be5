"""The commands that need no Ray."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

from distmud import InputError, Scenario, allocate
from tests.allocation.test_methods import random_gains
from tests.commands import distmud, invoke
from tests.reference import codebook_on, gaussian, transmit


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from distmud.cli.app import app; app(['--help'], standalone_mode=False)", "ray cvxpy numba"),
        ("from distmud.cli.app import app; app(['allocate', '--compare', 'greedy'], standalone_mode=False)", "ray"),
        ("distmud.detect([[[1]]], [[[1]]], [[[1], [-1]]], noise_variance=1, method='central-ep')", "ray cvxpy"),
    ],
)
@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed(code, absent):
    check = f"import distmud, sys; {code}; assert not set({absent.split()}) & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True, capture_output=True)


def test_init_writes_the_defaults_and_overwrites_nothing(tmp_path):
    path = tmp_path / "scenario.toml"
    invoke("init", path)
    assert Scenario.load(path) == Scenario()
    path.write_text(re.sub(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    assert Scenario.load(path) == Scenario()
    with pytest.raises(InputError, match="exists already"):
        invoke("init", path)


@pytest.mark.parametrize("preset", ["ntn-iot", "ntn-shell", "ka-vsat"])
def test_init_shows_a_presets_values(tmp_path, preset):
    path = tmp_path / "scenario.toml"
    invoke("init", path, "--preset", preset)
    assert Scenario.load(path) == Scenario(preset=preset)
    without_preset = re.sub(r"^preset = .*", "", path.read_text(), flags=re.MULTILINE)
    path.write_text(re.sub(r"^# (\w+ = )", r"\1", without_preset, flags=re.MULTILINE))
    assert Scenario.load(path).model_dump() == Scenario(preset=preset).model_dump()
    with pytest.raises(InputError, match="Unknown preset"):
        invoke("init", tmp_path / "other.toml", "--preset", "iot")


def test_allocate_takes_gains_in_any_format_and_order(tmp_path):
    gains = random_gains(0, 6, 4)
    np.save(tmp_path / "gains.npy", gains)
    scipy.io.savemat(tmp_path / "gains.mat", {"mine": gains.transpose(2, 0, 1)})
    best = allocate(gains, satellites_per_user=3, method="exact")
    for words in (["gains.npy"], ["gains.mat", "--axes", "jnk"]):
        methods = json.loads(invoke("allocate", tmp_path / words[0], *words[1:], "--json"))["methods"]
        assert len(methods) == 6
        assert methods["exact"]["matching"] == best.matching.tolist()
    assert re.search(r"exact .* 100.00%", invoke("allocate", tmp_path / "gains.npy"))


@pytest.fixture
def recording():
    generator = np.random.default_rng(0)
    codebook, channel = codebook_on(generator.random((5, 3)) < 0.9, generator), gaussian(generator, 3, 5, 2)
    sent, received = transmit(codebook, channel, 1e-4, 30, generator)
    return sent, {"received": received, "channel": channel, "codebook": codebook, "noise_variance": 1e-4}


def test_detect_finds_the_only_order_that_fits(tmp_path, recording):
    sent, arrays = recording
    np.savez(tmp_path / "plain.npz", **arrays)
    scipy.io.savemat(
        tmp_path / "turned.mat",
        {"Y": arrays["received"].T, "H": arrays["channel"].T, "CB": arrays["codebook"].T, "N0": 1e-4},
    )
    invoke("detect", tmp_path / "plain.npz", "--out", tmp_path / "a.npz")
    invoke("detect", tmp_path / "turned.mat", "--out", tmp_path / "b.mat")
    first, second = np.load(tmp_path / "a.npz"), scipy.io.loadmat(tmp_path / "b.mat")
    assert np.array_equal(first["symbols"], sent)
    assert np.array_equal(first["bit_llrs"], second["bit_llrs"])


def test_detect_asks_where_axes_are_ambiguous(tmp_path):
    generator = np.random.default_rng(0)
    codebook, channel = gaussian(generator, 3, 4, 4), np.ones((4, 3))
    sent, received = transmit(codebook, channel[:, :, None], 1e-3, 10, generator)
    np.savez(tmp_path / "in.npz", received=received[:, :, 0], channel=channel, codebook=codebook)
    words = (
        "detect",
        tmp_path / "in.npz",
        "--out",
        tmp_path / "out.npz",
        "--method",
        "Central-EP",
        "--noise-variance",
        1e-3,
    )
    with pytest.raises(InputError, match=r"--codebook-axes \(KMN, KNM\)"):
        invoke(*words)
    invoke(*words, "--codebook-axes", "KMN")
    assert np.array_equal(np.load(tmp_path / "out.npz")["symbols"], sent)


def test_detect_takes_signatures_from_their_own_file(tmp_path, recording):
    sent, arrays = recording
    np.savetxt(tmp_path / "signatures.csv", arrays.pop("codebook")[:, 0] * np.exp(-0.25j * np.pi), delimiter=",")
    np.savez(tmp_path / "in.npz", **arrays)
    invoke("detect", tmp_path / "in.npz", "--codebook", tmp_path / "signatures.csv", "--out", tmp_path / "out.npz")
    assert np.array_equal(np.load(tmp_path / "out.npz")["symbols"], sent)


def test_without_the_compiler_there_is_a_plain_message():
    assert "NUMBA_DISABLE_JIT is set" in distmud("run", code=2, NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.slow
def test_a_damaged_kernel_cache_is_compiled_again(tmp_path):
    script = "import distmud.isl.quantiser as q, numpy; q.Quantiser(5, 1.0).pack(numpy.ones((1, 8), 'f'))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for damaged in ("*.nbi", "*.nbc"):
        subprocess.run([sys.executable, "-c", script], env=environment, check=True)
        (path,) = tmp_path.rglob(damaged)
        path.write_bytes(b"")
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    assert path.stat().st_size
