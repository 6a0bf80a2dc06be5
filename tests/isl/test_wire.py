import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmud import DistmudError
from distmud.isl.quantiser import Quantiser
from distmud.isl.samples import SampleCodec, message_size
from distmud.isl.wire import Header, Wire, WireError
from distmud.simd import tiles
from tests.reference import gaussian

HEADER = Header(3, 1, 2)


def values():
    return tiles.tiled(np.random.default_rng(0).normal(0, 9, (5, 2, 24)))


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 5, 6, 8, 16, 32])
def test_the_receiver_reads_what_the_sender_kept(bits):
    wire, original, kept, read = Wire("bit", Quantiser.for_llrs(bits), 2), values(), values(), values()
    message = wire.encode(HEADER, kept, b"\1\2")
    assert wire.decode(message, HEADER, read) == b"\1\2"
    assert np.array_equal(read, kept)
    assert np.array_equal(np.signbit(read), np.signbit(original))
    assert len(message) == wire.size(read.size) <= read.size * bits / 8 + 40
    assert msgpack.unpackb(message)[:4] == ["dmud", 1, "bit", bits]
    if bits < 16:
        codes = np.arange(2 ** (bits - 1))
        levels = wire.quantiser.base + wire.quantiser.step * codes + wire.quantiser.growth * codes**2
        best = np.abs(np.abs(original)[..., None] - levels).min(-1)
        assert (np.abs(read - original) <= best + wire.quantiser.growth + 1e-4).all()


@pytest.mark.parametrize(
    ("bits", "error"), [(2, 0.1348), (3, 0.0389), (4, 0.0129), (5, 0.0037), (6, 0.00107), (8, 8.8e-5), (32, 0)]
)
def test_samples_are_quantised_at_the_least_error_for_a_gaussian(bits, error):
    power = np.array([0.0, 1e4])
    samples = (gaussian(np.random.default_rng(0), 2, 50_001) * np.sqrt(1 + power)[:, None]).astype(np.complex64)
    codec = SampleCodec(power, bits)
    message = codec.encode(HEADER, samples)
    assert len(message) == message_size(2, 50_001, bits)
    measured = np.mean(np.abs(codec.decode(message, HEADER, 50_001) - samples) ** 2, axis=1)
    np.testing.assert_allclose(measured / (1 + power), error, rtol=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda fields: msgpack.packb(fields)[:-3], "truncated"),
        (lambda fields: msgpack.packb(fields) + bytes(100), "too many"),
        (lambda fields: msgpack.packb([fields[0], 2, *fields[2:]]), "foreign"),
        (lambda fields: msgpack.packb([*fields[:4], bytes(12), *fields[5:]]), "foreign"),
        (lambda fields: msgpack.packb([*fields[:-1], fields[-1][4:]]), "sizes"),
        (lambda fields: msgpack.packb([*fields[:-1], b"\xff" * len(fields[-1])]), "finite"),
    ],
)
def test_bad_messages_are_rejected(change, words):
    wire = Wire("symbol", Quantiser(32))
    with pytest.raises(WireError, match=words):
        wire.decode(change(msgpack.unpackb(wire.encode(HEADER, values()))), HEADER, values())


@given(st.sampled_from([5, 16, 32]), st.integers(0, 60), st.integers(0, 8), st.binary(max_size=40))
def test_any_bytes_give_finite_values_or_an_error(bits, place, cut, noise):
    wire, read = Wire("bit", Quantiser.for_llrs(bits)), values()
    message = wire.encode(HEADER, values())
    for candidate in (
        noise,
        message[:place] + noise + message[place + cut :],
        message[:place] + noise + message[place + len(noise) :],
    ):
        try:
            wire.decode(candidate, HEADER, read)
        except DistmudError:
            continue
        assert np.isfinite(read).all()
