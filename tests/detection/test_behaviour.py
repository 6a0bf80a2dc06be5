"""The detectors on full-size systems, at extremes, and on bad input."""

import numpy as np
import pytest

from distmud import DistmudWarning, InputError, detect
from distmud.detection.symbols.graph import load_of, within_budget
from distmud.radio.codebooks import constellation
from experiments.link_level import Case
from tests.detection.test_exactness import DETECTORS
from tests.reference import bit_error_rate, codebook_on, gaussian, transmit

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def case():
    return Case(0, 8, 4.0, 2048)


@pytest.mark.parametrize("method", DETECTORS)
@pytest.mark.parametrize("snr_db", [-40, 0, 30, 60])
def test_llrs_stay_finite_and_decisions_right(case, method, snr_db):
    variance = 10 ** ((4 - snr_db) / 10)
    sent, received = transmit(case.codebook, case.channel, variance, 24, np.random.default_rng(0))
    found = detect(
        received, case.channel, case.codebook, noise_variance=variance, method=method, matching=case.plan.matching
    )
    assert np.isfinite(found.bit_llrs).all()
    assert np.array_equal(found.symbols, (found.bit_llrs < 0) @ [1, 2])
    if snr_db >= 30:
        assert np.array_equal(found.symbols, sent)
    elif snr_db == -40:
        assert 0 < np.abs(found.bit_llrs).max() < 0.3


@pytest.mark.parametrize("method", DETECTORS)
@pytest.mark.parametrize("snr_db", [20, 60])
def test_a_near_far_gap_of_40_db(case, method, snr_db):
    channel, variance = case.channel * np.where(np.arange(32) % 4, 1, 100)[:, None], 10 ** ((4 - snr_db) / 10)
    sent, received = transmit(case.codebook, channel, variance, 64, np.random.default_rng(0))
    found = detect(
        received, channel, case.codebook, noise_variance=variance, method=method, matching=case.plan.matching
    )
    assert np.array_equal(found.symbols, sent)


def test_hybrid_is_level_with_the_centralized_detectors(case):
    ber = {
        name: case.ber(case.detect(name).symbols) for name in ("hybrid", "targets-only", "central-ep", "central-lmmse")
    }
    flooding = case.ber(case.detect("hybrid", schedule="flooding").symbols)
    assert case.ber(case.bound) < ber["hybrid"] < 1.05 * ber["central-ep"] < ber["central-lmmse"] < ber["targets-only"]
    assert flooding == pytest.approx(ber["hybrid"], rel=0.05)
    assert case.ber(case.over_the_wire("bit", 5).decisions()) == pytest.approx(ber["hybrid"], rel=0.06)


def test_heavy_damping_is_not_taken_for_convergence():
    crowded = Case(0, 2, 11.0, 256)
    assert crowded.ber(crowded.detect("hybrid", damping=0.6).symbols) < 1.5 * crowded.ber(
        crowded.detect("hybrid").symbols
    )


def test_two_satellites_have_no_error_floor():
    cases = [Case(seed, 2, 45.0, 512) for seed in range(10)]
    assert np.mean([case.ber(case.detect("hybrid").symbols) for case in cases]) < 5e-5


@pytest.mark.parametrize("method", ["hybrid", "targets-only", "central-ep", "central-lmmse"])
@pytest.mark.parametrize("size", [0.5, 2, 3.5])
def test_llrs_are_calibrated(method, size):
    cases = [Case(seed, 8, 4.0, 2048) for seed in range(3)]
    llrs = np.array([case.detect(method).bit_llrs for case in cases])
    wrong = (llrs < 0) != (np.array([case.sent for case in cases])[..., None] >> np.arange(2)) & 1
    near = np.abs(np.abs(llrs) - size) < 0.5
    assert wrong[near].mean() == pytest.approx(
        np.mean(1 / (1 + np.exp(np.abs(llrs[near])))), rel=0.35 if method == "central-ep" else 0.3
    )


@pytest.fixture
def small():
    generator = np.random.default_rng(0)
    codebook, channel = (
        codebook_on([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 0, 0]], generator),
        gaussian(generator, 3, 4, 2),
    )
    sent, received = transmit(codebook, channel, 1e-3, 600, generator)
    arguments = {"received": received, "channel": channel, "codebook": codebook, "noise_variance": 1e-3}
    return sent, arguments | {"method": "hybrid", "matching": np.ones((4, 2))}


@pytest.mark.parametrize("method", DETECTORS)
@pytest.mark.parametrize("silent", [[1], [0, 1, 2, 3]])
def test_a_user_whom_nobody_hears_gets_zero_llrs_and_a_warning(small, method, silent):
    _, arguments = small
    arguments["channel"][:, silent] = 0
    with pytest.warns(DistmudWarning, match="No satellite hears"):
        found = detect(**arguments | {"method": method})
    assert not found.bit_llrs[:, silent].any()
    assert np.count_nonzero(found.bit_llrs.any(axis=(0, 2))) == 4 - len(silent)


@pytest.mark.parametrize("method", DETECTORS)
def test_units_do_not_matter_and_a_deaf_satellite_does_no_harm(small, method):
    sent, arguments = small
    deaf = {name: 1e-60 * np.pad(arguments[name], ((0, 0), (0, 0), (1, 0))) for name in ("received", "channel")}
    found = detect(**arguments | deaf | {"method": method, "noise_variance": 1e-123, "matching": np.ones((4, 3))})
    assert bit_error_rate(found.symbols, sent, 4) == 0


@pytest.mark.parametrize("method", DETECTORS)
def test_noiseless_samples(small, method):
    _, arguments = small
    sent, received = transmit(arguments["codebook"], arguments["channel"], 0, 40, np.random.default_rng(1))
    with pytest.warns(DistmudWarning, match="above 120 dB"):
        found = detect(**arguments | {"method": method, "received": received, "noise_variance": 1e-300})
    assert np.array_equal(found.symbols, sent)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"received": np.full((2, 3, 2), np.nan)}, "finite"),
        ({"received": np.zeros((2, 3))}, "shape"),
        ({"received": np.zeros((2, 2, 3))}, "order of the axes"),
        ({"channel": np.ones((4, 3, 2))}, r"\(3, 4, 2\)"),
        ({"channel": np.ones((5, 3, 4, 2))}, "600"),
        ({"codebook": np.ones((4, 3, 3))}, "power of two"),
        ({"noise_variance": 0}, "positive"),
        ({"noise_variance": np.inf}, "finite"),
        ({"matching": None}, "needs a matching"),
        ({"matching": np.ones((2, 4))}, "matching must have shape"),
        ({"method": "hybird"}, "Did you mean 'hybrid'"),
        ({"rounds": 0}, "rounds"),
    ],
)
def test_bad_input(small, change, words):
    with pytest.raises(InputError, match=words):
        detect(**small[1] | change)


def test_too_large_an_enumeration_is_refused():
    codebook = codebook_on(np.ones((8, 1)), np.random.default_rng(0), "16qam")
    with pytest.raises(InputError, match=r"16\^8"):
        detect(np.zeros((1, 1, 1)), np.ones((1, 8, 1)), codebook, noise_variance=1, method="central-mpa")


def test_a_budget_demotes_the_weakest_targets_on_the_fullest_res():
    gains = np.array([[5.0, 1, 3, 4], [0.1, 0.2, 0, 0]])
    assert load_of(gains > 0, 4) == 256 + 16
    assert within_budget(gains, gains > 0, 4, 80).tolist() == [[1, 0, 1, 1], [1, 1, 0, 0]]
    assert within_budget(gains, gains > 0, 4, 79).tolist() == [[1, 0, 0, 1], [1, 1, 0, 0]]
    assert not within_budget(gains, gains > 0, 4, 3).any()


@pytest.mark.parametrize(("method", "targets"), [("hybrid", 1), ("hybrid", 0), ("targets-only", 1), ("central-ep", 0)])
def test_users_with_nearly_one_channel_are_not_confidently_wrong(method, targets):
    generator = np.random.default_rng(0)
    codebook, channel = np.ones((3, 1, 1)) * constellation("qpsk")[:, None], gaussian(generator, 1, 1, 4)
    channel = channel + 0.02 * gaussian(generator, 1, 3, 4)
    sent, received = transmit(codebook, channel, 1e-3, 500, generator)
    with pytest.warns(DistmudWarning, match="nearly the same channel"):
        found = detect(
            received, channel, codebook, noise_variance=1e-3, method=method, matching=np.full((3, 4), targets)
        )
    assert (found.symbols != sent).any()
    assert np.abs(found.bit_llrs).max() <= 3
