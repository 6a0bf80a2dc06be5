"""The code against the standard's tables, outside vectors and published curves."""

import csv
import math

import numpy as np
import pytest
import scipy.sparse

from distmud import InputError, NrLdpc, PacketCode
from distmud.coding import encoder_kernel
from distmud.coding.packets import framing_of
from distmud.coding.sequences import gold
from distmud.coding.tanner import LIFTING_SIZES, tanner


def rows(shared, name):
    return list(csv.DictReader((shared / "nr_ldpc" / name).read_text().splitlines()))


def from_hex(text, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text + "0" * (len(text) % 2)), np.uint8), count=count)


def noisy(code, ebn0_db, count, seed=0):
    generator = np.random.default_rng(seed)
    bits = generator.integers(2, size=(count, code.k), dtype=np.uint8)
    mean = 4 * code.k / code.n * 10 ** (ebn0_db / 10)
    noise = generator.standard_normal((count, code.n), np.float32) * np.float32((2 * mean) ** 0.5)
    return bits, noise + np.where(code.encode(bits), -mean, mean)


def test_every_outside_vector(shared):
    vectors = rows(shared, "encoder_vectors.csv")
    assert len(vectors) == 28
    for row in vectors:
        code = NrLdpc(int(row["k"]), int(row["n"]))
        assert (code.base_graph, code.lifting_size) == (int(row["base_graph"]), int(row["z"]))
        assert (code.encode(from_hex(row["message_hex"], code.k)) == from_hex(row["codeword_hex"], code.n)).all()


@pytest.mark.parametrize(("graph", "columns", "checks"), [(1, 22, 46), (2, 10, 42)])
def test_codewords_meet_every_check_at_all_lifting_sizes(shared, graph, columns, checks):
    sizes = {int(row["z"]): int(row["set_index"]) for row in rows(shared, "lifting_sizes.csv")}
    assert sizes == LIFTING_SIZES
    assert len(sizes) == 51
    table = np.loadtxt(shared / "nr_ldpc" / f"base_graph_{graph}.csv", int, delimiter=",", skiprows=1)
    for z, index in sizes.items():
        t, n = np.arange(z), (columns + checks - 2) * z
        places = (table[:, :1] * z + t).ravel(), (table[:, 1:2] * z + (t + table[:, 2 + index, None]) % z).ravel()
        bits, signs = np.random.default_rng(z).integers(2, size=columns * z), np.empty((1, n), np.float32)
        lifted, mapping = (
            tanner(graph, z, len(bits), n),
            encoder_kernel.BitMap(np.arange(n, dtype=np.uint32)[None], np.zeros((1, n), np.int8)),
        )
        room = np.empty(lifted.size, np.int64)
        encoder_kernel.encode(lifted, len(bits), np.packbits(bits)[None], np.arange(1), mapping, signs, room)
        word = np.r_[bits[: 2 * z], signs[0] < 0]
        assert (word[: len(bits)] == bits).all()
        assert not (scipy.sparse.coo_array((np.ones(len(places[0]), int), places)) @ word % 2).any()


def test_the_crcs(shared):
    for row in rows(shared, "crc_vectors.csv"):
        length, message = int(row["length"]), [int(bit) for bit in row["message_bits"]]
        polynomial = int(row["polynomial_without_top_bit"], 16) | 1 << length
        assert row["name"] not in ("CRC16", "CRC24A") or encoder_kernel.POLYNOMIALS[length] == polynomial
        words = np.packbits(message + [1] * length)[None]
        encoder_kernel.attach_crc(words, len(message), length, polynomial)
        assert "".join(map(str, np.unpackbits(words)[len(message) :][:length])) == row["parity_bits"]


def test_the_gold_sequence_against_its_recursion():
    first, second = [1] + [0] * 30, [0x2A5F1 >> bit & 1 for bit in range(31)]
    for n in range(1700):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])
    assert gold(np.array([0x2A5F1]), 100)[0].tolist() == [first[1600 + n] ^ second[1600 + n] for n in range(100)]


@pytest.mark.parametrize("k", [64, 256, 500, 1000])
def test_within_015_db_of_the_published_sum_product_curve(shared, k):
    curve = [row for row in rows(shared, "awgn_bler.csv") if row["curve"] == "sionna-cell24" and int(row["k"]) == k]
    logs, ebn0 = np.array(
        [(-np.log(float(r["bler"])), float(r["ebn0_db"])) for r in curve if int(r["block_errors"]) > 30]
    ).T
    code = NrLdpc(k, 2 * k)
    bits, llrs = noisy(code, np.interp(-np.log(1e-2), logs, ebn0) + 0.15, 6000)
    assert 1e-4 < (code.decode(llrs) != bits).any(axis=1).mean() < 1e-2


@pytest.mark.parametrize(
    ("k", "n", "ebn0_db"), [(320, 3200, 3), (17, 170, 9), (320, 360, 8), (8448, 9504, 5), (41, 97, 9)]
)
def test_all_rates_decode(k, n, ebn0_db):
    code = NrLdpc(k, n)
    bits, llrs = noisy(code, ebn0_db, 70)
    assert ((llrs < 0) != code.encode(bits)).any()
    assert (code.decode(llrs) == bits).all()
    assert (code.decode(np.where(code.encode(bits), -np.inf, np.inf), early_stop=False) == bits).all()


@pytest.mark.parametrize("scale", [1 / 16, 0.6, 8, 1000])
def test_any_scale_is_within_03_db_of_true_llrs(scale):
    code = NrLdpc(320, 640)
    bits, llrs = noisy(code, 1.8, 600)
    errors = (code.decode(llrs * scale) != bits).any(axis=1).sum()
    assert errors < (code.decode(noisy(code, 1.5, 600)[1]) != bits).any(axis=1).sum() / 1.5


def test_a_demappers_full_range_int8():
    code = NrLdpc(320, 640)
    bits, llrs = noisy(code, 3, 40)
    assert (code.decode((16 * llrs).clip(-128, 127).astype(np.int8)) == bits).all()


@pytest.mark.parametrize("k", [12, 40, 100, 320, 700])
def test_a_code_that_is_accepted_decodes_without_noise(k):
    bits, refused = np.random.default_rng(0).integers(2, size=(4, k)), []
    for n in range(math.ceil(k / 0.95), math.ceil(k / 0.88), 1 + k // 200):
        try:
            code = NrLdpc(k, n)
        except InputError as error:
            refused.append(int(str(error).split("at least n = ")[1].split()[0]))
        else:
            assert (code.decode(1.0 - 2.0 * code.encode(bits)) == bits).all()
    assert all(NrLdpc(k, n).n < k / 0.8 for n in refused)


def test_repetition_goes_round_the_mother_code():
    word = NrLdpc(320, 3200).encode(np.random.default_rng(0).integers(2, size=320))
    mother = 50 * 40 - 80
    assert (word[mother:] == word[: 3200 - mother]).all()


def test_a_packet_is_the_standards_chain_under_the_users_own_permutation():
    payloads = np.random.default_rng(0).integers(2, size=(3, 304))
    symbols = PacketCode().encode(payloads, 16)
    for user, payload in enumerate(payloads):
        register = int("".join(map(str, payload)), 2) << 16
        for shift in range(303, -1, -1):
            register ^= (0x11021 << shift) * (register >> shift + 16 & 1)
        word = NrLdpc(320, 640).encode([*payload, *map(int, f"{register:016b}")])
        scrambled = word.reshape(4, -1).T ^ gold(np.array([user + 1 << 15]), 640).reshape(-1, 4)
        planes = symbols[:, user, None] >> np.arange(4) & 1
        assert (planes.sum(axis=0) == scrambled.sum(axis=0)).all()
        assert (planes != scrambled).mean() > 0.3


def test_silence_is_not_the_all_zero_packet():
    framing = framing_of(PacketCode(), 20, 4)
    llrs = np.zeros((20, *framing.shape), np.float32)
    llrs[18] = 4 * framing.signs(np.array([18]), np.zeros((1, framing.payload_bytes), np.uint8))
    _, passed = framing.decode_once(np.arange(20), llrs)
    assert np.flatnonzero(passed).tolist() == [18]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: NrLdpc(9000, 12000), "more than one code block"),
        (lambda: NrLdpc(4000, 20000), "more than one code block"),
        (lambda: NrLdpc(100, 100), "rate"),
        (lambda: NrLdpc(64, 128).encode(np.full(64, 2)), "other than 0 and 1"),
        (lambda: NrLdpc(64, 128).decode(np.zeros((2, 127))), "shape"),
        (lambda: NrLdpc(64, 128).decode(np.full(128, np.nan)), "NaN"),
        (lambda: NrLdpc(40, 43), "too few parity bits"),
        (lambda: NrLdpc(100, 106), "too few parity bits"),
        (lambda: NrLdpc(64, 128).decode(1 - 2 * (np.arange(128, dtype=np.uint8) % 2)), "wrapped"),
        (lambda: NrLdpc(64, 128).decode(4.0 * (1 - 2 * (np.arange(128, dtype=np.uint8) % 2))), "wrapped"),
        (lambda: NrLdpc(64, 128).decode(np.arange(128.0) % 2), "look like bits"),
        (lambda: PacketCode(9000), "more than one code block"),
        (lambda: PacketCode(rate=0.95), "8/9"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
