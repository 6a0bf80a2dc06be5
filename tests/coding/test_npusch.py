"""The turbo code and NPUSCH, against vectors, the standard's text and published thresholds."""

import csv
import json

import numpy as np
import pytest

from distmud import InputError, LteTurbo, Npusch
from distmud.coding.npusch import identities_of, shape_of
from distmud.coding.npusch_framing import npusch_framing, scrambler_seeds
from distmud.coding.trellis import interleavers, rate_matched
from distmud.scenario import nb_iot
from distmud.simd.pool import Pool
from experiments.studies.npusch import known_channel_bler
from tests.nb_iot import grant

VECTORS = ["a15_2_qpsk_3k75", "a16_1_bpsk_3k75", "a16_2_bpsk_15k", "air_1ru", "air_msg3"]


def bits(text):
    return np.array(list(text), np.uint8)


@pytest.mark.parametrize("name", VECTORS)
def test_every_stage_of_the_vectors(name, shared):
    vector = json.loads((shared / "nb_iot" / "vectors" / f"{name}.json").read_text())
    units = vector["N_RU"]
    (mcs,) = (
        one.mcs
        for one in nb_iot.formats_holding(vector["tbs"], units)
        if (one.block_bits, one.bits_per_symbol) == (vector["tbs"], vector["Qm"])
    )
    identity = (vector[key] for key in ("rnti", "cell_id", "n_f", "n_s", "rv_dci"))
    own = Npusch(vector["subcarrier_spacing_hz"], vector["n_sc"], mcs, units, vector["N_rep"], *identity)
    payload, k = bits(vector["tb_bits"]), vector["tbs"] + 24
    streams = LteTurbo(k).encode(bits(vector["tb_bits"] + vector["crc_bits"]))
    assert np.array_equal(streams, [bits(vector[stream]) for stream in ("d0", "d1", "d2")])
    shape, user = shape_of(own), identities_of([own])
    signs = npusch_framing(shape, user).signs(np.zeros(1, int), np.packbits(payload)[None])
    scrambled = (signs[0].T < 0).reshape(own.repetitions, -1)
    for repetition, seed, sent in zip(vector["repetitions"], scrambler_seeds(shape, user)[0], scrambled, strict=True):
        assert seed == repetition["c_init"]
        assert np.array_equal(
            streams.ravel()[rate_matched(k, len(sent), repetition["rv"])], bits(repetition["rate_matched"])
        )
        assert np.array_equal(sent, bits(repetition["scrambled"]))
    expected = np.load(shared / "nb_iot" / "vectors" / f"{name}.npz")["samples"]
    assert np.abs(own.transmit(payload) - expected).max() < 1e-4
    assert np.array_equal(own.transmit(np.packbits(payload).tobytes()), own.transmit(payload))


def test_the_tables_are_the_standards(shared):
    def rows(name):
        return [[int(cell) for cell in row] for row in list(csv.reader((shared / "nb_iot" / name).open()))[1:]]

    sizes = rows("npusch_tbs.csv")
    for mcs, bits_per_symbol, index in rows("npusch_mcs_single_tone.csv"):
        formats = [nb_iot.Format(mcs, units) for units in nb_iot.RESOURCE_UNITS]
        assert [one.block_bits for one in formats] == sizes[index][1:]
        assert formats[0].bits_per_symbol == bits_per_symbol
    assert list(interleavers().items())[:132] == [(k, (f1, f2)) for k, f1, f2 in rows("qpp.csv")]


@pytest.mark.parametrize("spacing_hz", nb_iot.SPACINGS_HZ)
def test_40_ms_are_silent_after_each_256(spacing_hz):
    own = grant(spacing_hz, resource_units=4, repetitions=16 if spacing_hz == 15_000 else 4)
    by_ms = np.abs(own.transmit(np.ones(own.payload_bits, int))).reshape(-1, 1920).max(axis=1)
    assert by_ms == pytest.approx(np.r_[np.ones(256), np.zeros(40), np.ones(256)], abs=1e-5)


@pytest.mark.parametrize("k", [40, 280, 1760, 2560])
def test_the_decoder_takes_any_scale(k):
    generator = np.random.default_rng(k)
    code, message = LteTurbo(k), generator.integers(2, size=(2, 3, k))
    received = 1.0 - 2.0 * code.encode(message) + 0.6 * generator.standard_normal((2, 3, 3, k + 4))
    for scale in (1e-3, 5.5, 1e3):
        assert np.array_equal(code.decode(scale * received, 6, early_stop=False), message)
    assert np.array_equal(code.decode(np.where(code.encode(message), -np.inf, np.inf)), message)


def test_extrinsic_llrs_recover_erased_bits_and_leave_out_their_own():
    generator = np.random.default_rng(0)
    own = grant()
    framing = npusch_framing(shape_of(own), identities_of([own]))
    users = np.zeros(40, int)
    signs = framing.signs(users, generator.integers(256, size=(40, 32), dtype=np.uint8))
    llrs = (2.2 * signs + np.sqrt(4.4) * generator.standard_normal(signs.shape)).astype(np.float32)
    decoder = framing.decoder(users, Pool())
    decoder.run(llrs, np.arange(40), 2, 12.0)
    failed = ~decoder.outcome.passed
    extrinsic = decoder.outcome.extrinsic.reshape(signs.shape)[failed] * signs[failed]
    assert failed.sum() > 20 and (extrinsic > 0).mean() > 0.7
    assert abs(np.corrcoef(extrinsic.ravel(), (llrs * signs)[failed].ravel())[0, 1]) < 0.05


@pytest.mark.parametrize("row", range(7))
def test_the_thresholds_with_a_known_channel(row, shared):
    published = list(csv.DictReader((shared / "ntn" / "npusch_thresholds.csv").read_text().splitlines()))[row]
    for bler in (0.1, 0.01):
        esn0_db = float(published[f"esn0_db_bler_{bler}"]) + 0.3
        assert known_channel_bler(int(published["resource_units"]), esn0_db, 4000) < bler


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"subcarrier": 12}, "multi-tone"),
        ({"subcarrier": [0, 1, 2]}, "multi-tone"),
        ({"mcs": 12}, "multi-tone"),
        ({"mcs": None}, "format 2"),
        ({"resource_units": 7}, "Choose from 1, 2"),
        ({"spacing_hz": 3750, "subcarrier": 48}, "0 to 47"),
    ],
)
def test_other_grants_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        grant(**changes)


def test_a_size_with_no_interleaver_is_refused():
    with pytest.raises(InputError, match="280 or 288"):
        LteTurbo(283)
