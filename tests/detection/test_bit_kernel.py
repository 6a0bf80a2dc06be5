"""The kernel on bit LLRs against brute force, its own equation, and the kernel on symbols."""

import numpy as np
import pytest

from distmud.detection.symbols.local import BitDetector
from distmud.detection.symbols.stopping import Rule
from distmud.simd.pool import Pool
from tests.reference import brute_force, codebook_on, gaussian, transmit


def one_round(codebook, channel, received, targets, rounds=1):
    edges = codebook.any(axis=1).T
    detector = BitDetector(codebook, edges, edges & targets, all_users=True)
    detector.tune(channel[..., 0])
    return detector.iterate(received[:, :, 0].T, Rule(rounds=rounds), Pool()).bit_llrs()


@pytest.mark.parametrize(("modulation", "users"), [("qpsk", 1), ("qpsk", 3), ("qpsk", 5), ("bpsk", 7)])
def test_enumerated_llrs_equal_brute_force(modulation, users):
    generator = np.random.default_rng(users)
    codebook, channel = codebook_on(np.ones((users, 1)), generator, modulation), 1.5 * gaussian(generator, 1, users, 1)
    _, received = transmit(codebook, channel, 1, 21, generator)
    np.testing.assert_allclose(
        one_round(codebook, channel, received, True), brute_force(received, channel, codebook, 1), atol=1e-3, rtol=1e-3
    )


def test_gaussian_llrs_follow_their_equation():
    generator = np.random.default_rng(0)
    codebook, channel = codebook_on(np.ones((6, 1)), generator), gaussian(generator, 1, 6, 1)
    _, received = transmit(codebook, channel, 1, 21, generator)
    gains = channel[0, :, 0] * codebook[:, 0, 0] * np.exp(-0.25j * np.pi)
    matched = received[:, 0] * gains.conj() * 8**0.5 / (1 + (np.abs(gains) ** 2).sum() - np.abs(gains) ** 2)
    np.testing.assert_allclose(
        one_round(codebook, channel, received, False), np.stack([matched.real, matched.imag], 2), atol=1e-4
    )


@pytest.mark.parametrize("snr_db", [-40, 0, 30, 60])
@pytest.mark.parametrize("targets", [False, True])
def test_llrs_stay_finite(snr_db, targets):
    generator = np.random.default_rng(0)
    codebook, channel = codebook_on(np.ones((4, 12)), generator), gaussian(generator, 12, 4, 1) * 10 ** (snr_db / 20)
    sent, received = transmit(codebook, channel, 1, 200, generator)
    llrs = one_round(codebook, channel, received, targets, rounds=8)
    assert np.isfinite(llrs).all()
    assert snr_db < 30 or ((llrs < 0) @ [1, 2] == sent).mean() > 0.995
