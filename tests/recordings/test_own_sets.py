"""A set built from docs/formats.md alone: its index, its formula, and the public `PacketCode`."""

import json
from pathlib import Path

import numpy as np
import pytest

from distmud import DistmudWarning, InputError, PacketCode
from distmud.recordings.playback import play

INDEX = json.loads((Path(__file__).parents[2] / "docs/formats.md").read_text().split("```json")[1].split("```")[0])
USERS, SATELLITES, FRAMES, SUBCARRIERS = 5, 2, 2, 12


def build(folder, rate_hz=240e3, index=INDEX, **more):
    generator = np.random.default_rng(0)
    spacing_hz = index["subcarrier_spacing_hz"]
    prefix_s = index.get("prefix_s", 1 / 14 / spacing_hz)
    period_s = 1 / spacing_hz + prefix_s
    payloads = generator.integers(2, size=(FRAMES, USERS, INDEX["payload_bits"]))
    signatures = np.exp(2j * np.pi * generator.random((USERS, SUBCARRIERS)))
    signatures *= generator.permuted(np.tile(np.arange(SUBCARRIERS) < 3, (USERS, 1)), axis=1)
    delays_s = 2e-3 + 3e-4 * generator.random((USERS, SATELLITES))
    dopplers_hz = generator.uniform(-2e3, 2e3, (USERS, SATELLITES))
    errors_hz = generator.uniform(-1, 1, USERS) * INDEX["frequency_error_hz"]

    indices = PacketCode(INDEX["payload_bits"], INDEX["code_rate"]).encode(payloads).reshape(FRAMES, -1, USERS)
    data = ((1 - 2.0 * (indices & 1)) + 1j * (1 - 2.0 * (indices >> 1))) / np.sqrt(2)
    pilots = np.exp(2j * np.pi * generator.random((USERS, data.shape[1] // 8)))
    places = 9 * np.arange(pilots.shape[1])
    symbols = np.insert(data, places - np.arange(len(places)), pilots.T, axis=1)

    times_s = np.arange(int((3e-3 + symbols.shape[1] * period_s) * rate_hz)) / rate_hz
    for satellite in range(SATELLITES):
        samples = generator.standard_normal((FRAMES, len(times_s), 2)) @ [1, 1j] * np.sqrt(rate_hz / spacing_hz / 2)
        for user in range(USERS):
            t = times_s - delays_s[user, satellite]
            symbol = np.floor(t / period_s).astype(int)
            sending = (symbol >= 0) & (symbol < symbols.shape[1])
            within_s = t - symbol * period_s - prefix_s
            tones = (
                np.exp(2j * np.pi * (np.arange(SUBCARRIERS) - 6) * spacing_hz * within_s[:, None]) @ signatures[user]
            )
            shift = np.exp(2j * np.pi * ((dopplers_hz[user, satellite] + errors_hz[user]) * t + generator.random()))
            samples += 0.7 * sending * symbols[:, symbol * sending, user] * tones * shift
        (100 * samples.view(float)).round().astype("<i2").tofile(folder / f"rx{satellite}.sigmf-data")
        captures = [{"core:sample_start": frame * len(times_s)} for frame in range(FRAMES)]
        meta = {"global": {"core:datatype": "ci16_le", "core:sample_rate": rate_hz}, "captures": captures}
        (folder / f"rx{satellite}.sigmf-meta").write_text(json.dumps(meta))
    known = {"signatures": signatures, "delays_s": delays_s, "dopplers_hz": dopplers_hz}
    np.savez(folder / "known.npz", **known, pilots=pilots, pilot_places=places, **more)
    (folder / "recording.json").write_text(json.dumps(index))
    return payloads


@pytest.mark.parametrize(
    ("rate_hz", "index", "arrays"),
    [
        (240e3, INDEX, {}),
        (1e6, INDEX, {"snr_db": np.full((USERS, SATELLITES), 2.0), "senders": np.ones((FRAMES, USERS))}),
        (480e3, INDEX | {"prefix_s": 1 / 8 / 15e3, "noise_variance": 32e4}, {}),
    ],
)
@pytest.mark.parametrize("method", ["central-gmp", "on-demand"])
def test_it_decodes(tmp_path, method, rate_hz, index, arrays):
    payloads = build(tmp_path, rate_hz, index, **arrays)
    found = play(tmp_path, method)
    assert found.passed.all()
    assert (found.payloads == payloads).all()


def test_a_wrong_format_of_packets_is_named(tmp_path):
    build(tmp_path)
    known = dict(np.load(tmp_path / "known.npz"))
    np.savez(tmp_path / "known.npz", **{key: np.roll(x, 1, axis=0) if x.ndim == 2 else x for key, x in known.items()})
    with pytest.warns(DistmudWarning, match="order of the terminals"):
        play(tmp_path, "central-gmp")


@pytest.mark.parametrize(
    ("index", "arrays", "words"),
    [
        (INDEX | {"payload": 8}, {}, "unknown key 'payload'. Did you mean 'payload_bits'"),
        (INDEX, {"channel": np.ones((12, 5, 2))}, "holds channel"),
        (INDEX, {"snr_db": np.ones((2, 5))}, r"needs \(5 terminals, 2 satellites\)"),
        (INDEX | {"frequency_error_hz": 2000}, {}, "Lower frequency_error_hz"),
    ],
)
def test_refusals(tmp_path, index, arrays, words):
    build(tmp_path, index=index, **arrays)
    with pytest.raises(InputError, match=words):
        play(tmp_path, "hybrid")
