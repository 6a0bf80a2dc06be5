import csv

import numpy as np
import pytest

from distmud import detect
from distmud.radio.codebooks import spread
from distmud.readers.codebook_file import load_codebook
from tests.reference import bit_error_rate, transmit

BURSTINESS = 6  # the variance of an error count, over its mean


@pytest.mark.parametrize(
    ("book", "curve"), [("cs1", "awgn_cs1_k4003"), ("cs2", "awgn_cs2_k128"), ("cs3", "awgn_cs3_k128")]
)
def test_central_mpa_reproduces_aff3ct(shared, book, curve):
    codebook, channel = load_codebook(shared / "scma" / f"{book}.csv", None, 6)[0], np.ones((4, 6, 1))
    points = [
        row
        for row in csv.DictReader((shared / "scma" / f"{curve}.csv").read_text().splitlines())
        if float(row["ber"]) > 3e-4
    ]
    assert len(points) >= 8
    for row in points:
        variance, published = 1 / (3 * 10 ** (float(row["ebn0_db"]) / 10)), int(row["bit_errors"]) / int(row["bits"])
        sent, received = transmit(codebook, channel, variance, 40_000, np.random.default_rng(0))
        # AFF3CT's detector assumes twice the noise.
        found = detect(received, channel, codebook, noise_variance=2 * variance, method="central-mpa", rounds=6)
        deviation = np.sqrt(BURSTINESS * published * (1 / int(row["bits"]) + 1 / (2 * sent.size)))
        assert bit_error_rate(found.symbols, sent, 4) == pytest.approx(published, abs=3 * deviation + 0.01 * published)


@pytest.mark.parametrize(("ebn0_db", "errors", "bits"), [(0, 11_801, 70_656), (4, 6375, 70_656), (8, 1257, 89_088)])
def test_three_published_points_without_the_files(ebn0_db, errors, bits):
    """AFF3CT's curve for its codebook CS2 (aff3ct/error_rate_references, 021a9e0): QPSK, turned by 0°, 30° or 60°."""
    resources, turns = [(1, 3), (0, 2), (0, 1), (2, 3), (0, 3), (1, 2)], np.radians([0, 30, 60, 60, 30, 0])
    signatures = np.array([np.isin(range(4), own) for own in resources]) * np.exp(1j * turns)[:, None] / np.sqrt(3)
    codebook, channel = spread(signatures, "qpsk"), np.ones((4, 6, 1))
    variance = 1 / (3 * 10 ** (ebn0_db / 10))
    sent, received = transmit(codebook, channel, variance, 40_000, np.random.default_rng(0))
    found = detect(received, channel, codebook, noise_variance=2 * variance, method="central-mpa", rounds=6)
    assert bit_error_rate(found.symbols, sent, 4) == pytest.approx(errors / bits, rel=3 * np.sqrt(BURSTINESS / errors))
