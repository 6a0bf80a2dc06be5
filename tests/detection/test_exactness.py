"""The kernels against brute force, closed forms and plain NumPy."""

import numpy as np
import pytest
from scipy.special import erfc

from distmud import detect
from distmud.radio.codebooks import constellation, signatures, spread
from tests import reference
from tests.reference import bit_error_rate, codebook_on, gaussian, transmit

CHAIN = [[1, 0, 0, 0], [1, 1, 0, 0], [0, 1, 0, 1], [0, 1, 0, 0]]  # RE 2 is idle
DETECTORS = ["hybrid", "targets-only", "central-mpa", "central-ep", "central-lmmse"]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize(
    ("method", "satellites"), [("central-mpa", 1), ("central-mpa", 3), ("hybrid", 1), ("targets-only", 1)]
)
def test_llrs_equal_brute_force_on_a_tree(modulation, method, satellites):
    generator = np.random.default_rng(1)
    codebook, channel = codebook_on(CHAIN, generator, modulation), gaussian(generator, 4, 4, satellites)
    _, received = transmit(codebook, channel, 0.3, 5, generator)
    found = detect(received, channel, codebook, noise_variance=0.3, method=method, matching=np.ones((4, satellites)))
    np.testing.assert_allclose(
        found.bit_llrs, reference.brute_force(received, channel, codebook, 0.3), atol=2e-4, rtol=1e-4
    )


@pytest.mark.parametrize("schedule", ["round-robin", "flooding"])
@pytest.mark.parametrize("rounds", [None, 30])
def test_satellites_that_form_a_tree_count_no_evidence_twice(schedule, rounds):
    generator = np.random.default_rng(2)
    codebook = codebook_on(np.ones((5, 1)), generator)
    sees = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]])
    channel = gaussian(generator, 1, 5, 3) * sees
    _, received = transmit(codebook, channel, 0.2, 20, generator)
    options = {"matching": sees, "schedule": schedule, "rounds": rounds}
    found = detect(received, channel, codebook, noise_variance=0.2, method="targets-only", **options)
    np.testing.assert_allclose(found.bit_llrs, reference.brute_force(received, channel, codebook, 0.2), atol=1e-3)


@pytest.mark.parametrize(("users", "satellites", "modulation"), [(7, 2, "qpsk"), (6, 8, "qpsk"), (11, 4, "bpsk")])
def test_one_large_factor_equals_brute_force(users, satellites, modulation):
    generator = np.random.default_rng(3)
    codebook, channel = (
        codebook_on(np.ones((users, 1)), generator, modulation),
        gaussian(generator, 1, users, satellites),
    )
    _, received = transmit(codebook, channel, 1.0, 9, generator)
    found = detect(received, channel, codebook, noise_variance=1.0, method="central-mpa")
    np.testing.assert_allclose(found.bit_llrs, reference.brute_force(received, channel, codebook, 1.0), atol=5e-4)


def test_any_codebook_and_a_channel_that_changes_every_symbol():
    generator = np.random.default_rng(4)
    codebook = gaussian(generator, 4, 4, 4) * np.array(CHAIN)[:, None]
    channel, variance = gaussian(generator, 13, 4, 4, 2), np.array([0.5, 2.0])
    _, received = transmit(codebook, channel, variance, 13, generator)
    found = detect(received, channel, codebook, noise_variance=variance, method="central-mpa")
    np.testing.assert_allclose(found.bit_llrs, reference.brute_force(received, channel, codebook, variance), atol=5e-4)


@pytest.fixture(scope="module")
def loopy():
    generator = np.random.default_rng(5)
    sequences = signatures(9, 6, 2, generator)
    codebook, channel = spread(sequences, "qpsk"), 1.2 * gaussian(generator, 6, 9, 3)
    channel[:, 0, 1] = 0
    return sequences, codebook, channel, transmit(codebook, channel, 1.0, 19, generator)[1]


@pytest.mark.parametrize("rounds", [1, 4])
def test_central_mpa_floods_like_the_reference(loopy, rounds):
    _, codebook, channel, received = loopy
    found = detect(received, channel, codebook, noise_variance=1, method="central-mpa", rounds=rounds)
    np.testing.assert_allclose(
        found.bit_llrs, reference.flooding_mpa(received, channel, codebook, 1, rounds), atol=1e-3
    )


@pytest.mark.parametrize(("method", "share"), [("hybrid", 0), ("hybrid", 0.5), ("targets-only", 0.7)])
@pytest.mark.filterwarnings("ignore::distmud.DistmudWarning")
def test_soft_cancellation_matches_the_reference(loopy, method, share):
    _, codebook, channel, received = loopy
    matching = np.random.default_rng(6).random((9, 3)) < share
    found = detect(received, channel, codebook, noise_variance=1, method=method, matching=matching, rounds=1)
    expected = reference.first_round(received, channel, codebook, matching, method == "hybrid")
    np.testing.assert_allclose(found.bit_llrs, expected, atol=5e-3)


@pytest.mark.parametrize(("method", "rounds"), [("central-lmmse", 1), ("central-ep", 1), ("central-ep", 4)])
@pytest.mark.parametrize("varying", [False, True])
def test_linear_detectors_match_the_textbook(loopy, method, rounds, varying):
    sequences, codebook, channel, received = loopy
    given = np.broadcast_to(channel, (len(received), *channel.shape)) if varying else channel
    found = detect(received, given, codebook, noise_variance=1, method=method, rounds=rounds, damping=0.4)
    expected = reference.qpsk_ep(received, channel, sequences, 1, rounds, 0.4, 0.03)
    np.testing.assert_allclose(found.bit_llrs, expected, atol=5e-3, rtol=1e-3)


def tail(x):
    return erfc(x / np.sqrt(2)) / 2


@pytest.mark.parametrize("method", DETECTORS)
@pytest.mark.parametrize(
    ("modulation", "snr", "closed_form"),
    [
        ("bpsk", 2.0, tail(2.0)),
        ("qpsk", 4.0, tail(2.0)),
        ("8psk", 16.0, 2 / 3 * (tail(np.sqrt(32) * np.sin(np.pi / 8)) + tail(np.sqrt(32) * np.sin(3 * np.pi / 8)))),
        ("16qam", 20.0, (3 * tail(2.0) + 2 * tail(6.0) - tail(10.0)) / 4),
    ],
)
def test_one_user_meets_the_closed_form(method, modulation, snr, closed_form):
    generator = np.random.default_rng(7)
    codebook, channel = codebook_on([[1, 1, 1]], generator, modulation), np.full((3, 1, 2), np.sqrt(0.5))
    sent, received = transmit(codebook, channel, 1 / snr, 60_000, generator)
    found = detect(received, channel, codebook, noise_variance=1 / snr, method=method, matching=[[1, 1]])
    assert bit_error_rate(found.symbols, sent, len(constellation(modulation))) == pytest.approx(closed_form, rel=0.08)
