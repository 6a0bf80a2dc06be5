"""Offsets against outside figures, and the transmitter and the receiver each against a plain oversampled signal."""

import csv

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from distmud import Scenario
from distmud.coding.pilots import pilots
from distmud.detection.packets.tracking import Knowledge, Tracker, TrackingFront
from distmud.radio import geometry, ofdm
from distmud.radio.codebooks import constellation
from distmud.radio.offsets import INSTANTS_S, Air, range_and_rates
from distmud.radio.orbits import Constellation, _satrec
from distmud.radio.world import World
from distmud.simd import tiles
from distmud.simd.pool import Pool
from experiments.packet_runs import Runs, one_run
from tests.reference import codebook_on, gaussian

FINE = 20  # steps of the oversampled signal to a sample


def test_range_and_range_rate_agree_with_skyfield():
    world = World(Scenario())
    sky, orbits, terminal = next(world.snapshots()), world.constellation, world.terminals[0]
    up = geometry.zenith(terminal.latitude_deg, terminal.longitude_deg)[None]
    ranges, rates, _ = range_and_rates(up, orbits.track_km(INSTANTS_S, sky.objects)[0])[:, 0]
    scale, place = load.timescale(builtin=True), wgs84.latlon(terminal.latitude_deg, terminal.longitude_deg)
    for index, own_range, own_rate in zip(sky.objects, ranges, rates, strict=True):
        seen = (EarthSatellite.from_satrec(_satrec(orbits.elements[index]), scale) - place).at(
            scale.from_datetime(orbits.time)
        )
        _, _, distance, _, _, rate = seen.frame_latlon_and_rates(place)
        assert (own_range, own_rate) == (pytest.approx(distance.km, abs=0.1), pytest.approx(rate.km_per_s, abs=1e-3))


def test_the_extremes_are_those_of_tr_38_821(shared):
    for row in list(csv.DictReader((shared / "ntn" / "reference_scenarios.csv").read_text().splitlines()))[:2]:
        # A retrograde orbit over the equator meets the Earth's rotation head on, which is the worst case.
        shell = {"altitude_km": row["altitude_km"], "inclination_deg": 180, "planes": 1, "per_plane": 3600}
        tracks, up = Constellation(Scenario(orbits=shell).orbits).track_km(INSTANTS_S)[0], geometry.zenith(0, 0)[None]
        visible = geometry.look(up, tracks[:, 1])[0][0] >= 10
        ranges, rates, accelerations = np.abs(range_and_rates(up, tracks[visible])[:, 0])
        assert ranges.max() == pytest.approx(float(row["max_range_km"]), rel=0.02)
        assert rates.max() / 0.299792458 == pytest.approx(float(row["max_doppler_ppm"]), rel=0.05)
        assert np.ptp(ranges) / 299.792458 > float(row["max_differential_delay_ms"])
        assert accelerations.max() / 0.299792458 == pytest.approx(float(row["max_doppler_rate_ppm_per_s"]), rel=0.25)


def test_terminals_are_aligned_at_the_highest_satellite_and_at_the_sites_centre():
    def offsets(radius_km):
        world = World(Scenario(terminals={"radius_km": radius_km}))
        return world.offsets(next(world.snapshots()))

    wide = offsets(100)
    assert not np.abs(wide.delay_s[:, 0]).any()
    assert 2e-4 < np.abs(wide.delay_s).max() < 2 * 100 / 299_792
    assert np.abs(offsets(0).doppler_hz).max() < 1e-3


def oversampled(grid, delay, doppler, length):
    """One terminal's (symbols, 12) grid: an inverse FFT, its tail as the prefix, a shift, and every FINEth value."""
    spectrum = np.zeros((len(grid), 14 * FINE), complex)
    spectrum[:, np.arange(12) - 6] = grid
    useful = np.fft.ifft(spectrum) * FINE * 14**0.5
    signal = np.hstack([useful[:, -FINE:], useful]).ravel()
    signal = signal * np.exp(2j * np.pi * doppler * np.arange(len(signal)) / FINE)
    return np.r_[np.zeros(round(delay * FINE)), signal, np.zeros(length * FINE)][: length * FINE : FINE]


@pytest.fixture
def scene():
    generator = np.random.default_rng(0)
    codebook = codebook_on(
        [np.roll([1, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0], shift) for shift in (0, 2, 5, 6, 9)], generator
    )
    delays, dopplers = generator.integers(60 * FINE, size=(5, 2)) / FINE, generator.uniform(-0.03, 0.03, (5, 2))
    air, channel, sent = (
        Air(14, 1, 61, np.zeros(2, int), delays, dopplers),
        gaussian(generator, 12, 5, 2),
        generator.integers(4, size=(5, 203)),
    )
    grids = codebook[np.arange(5)[:, None], sent]
    samples = [
        sum(oversampled(grids[k] * channel[:, k, j], delays[k, j], dopplers[k, j], air.length(203)) for k in range(5))
        for j in range(2)
    ]
    return codebook, air, channel, sent, grids, np.array(samples)


def test_the_transmitter_against_the_oversampled_signal(scene):
    _, air, channel, _, grids, samples = scene
    np.testing.assert_allclose(
        ofdm.time_samples(air, channel, np.arange(5), np.tile(np.arange(12), (5, 1)), grids), samples, atol=1e-4
    )


def test_the_receiver_finds_the_oversampled_signal_and_cancels_it_to_nothing(scene):
    codebook, air, channel, sent, _, samples = scene
    signs, live = tiles.tiled(1 - 2.0 * (sent[:, None] >> np.arange(2)[:, None] & 1)), np.ones(5, bool)
    tracker = Tracker(codebook, 10 * channel, [0, 1], Knowledge(air), pilots(0, 203, 5))
    front, llrs = TrackingFront(tracker, live.copy(), live, signs, Pool()), np.zeros_like(signs)
    front.add(np.arange(2), 10 * samples)
    for _ in range(3):
        front.sweep(np.zeros_like(signs), llrs)
    assert (tiles.by_symbol(llrs * signs, 203) > 0).all()
    front.cancel(np.arange(5))
    assert np.abs(front._tracks.residual).max() < 2e-3


@pytest.mark.parametrize("shift", [0.05, 0.3])
def test_the_leakage_between_subcarriers_has_its_closed_form(shift):
    air, grid = Air(14, 1, 0, np.zeros(1, int), np.zeros((1, 1)), np.full((1, 1), shift / 14)), np.ones((1, 3, 1))
    samples = ofdm.time_samples(air, np.ones((12, 1, 1)), np.arange(1), np.array([[4]]), grid)
    apart = 4 + shift - np.arange(12)
    expected = np.abs(np.sin(np.pi * apart) / (14 * np.sin(np.pi * apart / 14)))
    np.testing.assert_allclose(np.abs(ofdm.aligned_fft(air, samples, 12, 3)[0, :, 1]), expected, atol=1e-5)


def test_with_no_offsets_the_time_domain_equals_the_aligned_model():
    values = {"coding.scheme": "none", "run.detectors": "central-gmp", "radio.snr_db": 2, "terminals.radius_km": 0}
    aligned = one_run(values).detectors["central-gmp"]
    for treatment in ("tracked", "ignored"):
        found = one_run(values | {"radio.offsets": "geometry", "receiver.offsets": treatment}).detectors["central-gmp"]
        assert found.ber == pytest.approx(aligned.ber, abs=1.5 * np.ptp(aligned.ber_interval))


@pytest.mark.parametrize("modulation", ["qpsk", "bpsk", "16qam"])
def test_tracking_delivers_what_assuming_alignment_loses(modulation):
    values = {
        "radio.offsets": "geometry",
        "run.detectors": "central-gmp",
        "waveform.modulation": modulation,
        "radio.snr_db": 10,
    }
    values |= {"allocation.satellites_per_user": 0}
    tracked, ignored = (Runs(values | {"receiver.offsets": how}, 1, 1) for how in ("tracked", "ignored"))
    assert tracked.bler("central-gmp") == 0
    assert ignored.bler("central-gmp") > 0.9


def test_estimated_llrs_are_calibrated_and_the_frequency_is_found():
    generator, frame = np.random.default_rng(1), pilots(35, 320, 40)
    codebook, channel = codebook_on(np.eye(40), generator), np.exp(2j * np.pi * generator.random((1, 40, 4))) * 0.6
    sent, drifts = generator.integers(4, size=(40, 320)), generator.uniform(-0.09, 0.09, 40)
    symbols = np.empty((40, 355), complex)
    symbols[:, frame.places], symbols[:, frame.data_places] = frame.values, constellation("qpsk")[sent]
    symbols *= np.exp(1j * drifts[:, None] * np.arange(355)) * (np.arange(40) < 30)[:, None]
    samples = channel[0].T[:, :, None] * (symbols * (codebook[:, 0].sum(axis=1) / constellation("qpsk")[0])[:, None])
    tracker = Tracker(codebook, np.full((40, 40, 4), 0.6 + 0j), [0, 1, 2, 3], Knowledge(None, True, 0.5, 0.09), frame)
    signs, live = tiles.tiled(1 - 2.0 * (sent[:, None] >> np.arange(2)[:, None] & 1)), np.ones(40, bool)
    front, llrs = TrackingFront(tracker, live.copy(), live, signs, Pool()), np.zeros_like(signs)
    front.add(np.arange(160), (samples + gaussian(generator, *samples.shape)).reshape(160, -1))
    live[:], bins = tracker.acquisition.decide(front.search(np.arange(40)))
    assert live.tolist() == [True] * 30 + [False] * 10
    front.start(np.arange(30), tracker.acquisition.bins[bins[:30]])
    for _ in range(4):
        front.sweep(np.zeros_like(signs), llrs)
    # The Cramér-Rao bound of the pilots alone, in radians over the frame.
    assert np.std((front._found.drifts - drifts)[:30]) * 355 < 1.15 * (6 / (35 * 4 * 0.36)) ** 0.5
    right = (llrs * signs)[:, :30]
    assert (right < 0).mean() == pytest.approx((1 / (1 + np.exp(np.abs(right)))).mean(), rel=0.1)
    assert right.mean() == pytest.approx(2 * 4 * 0.36, rel=0.12)


def test_the_plan_holds_no_fading_when_channels_are_estimated():
    values = {
        "preset": "ntn-iot",
        "terminals.count": 24,
        "radio.snr_db": 7,
        "run": {"frames": 4, "detectors": "on-demand,central-gmp"},
    }
    results = [one_run(values | {"radio.scatter": scatter}) for scatter in ("correlated", "independent")]
    assert results[0].allocation == results[1].allocation
    assert results[0].frame.pilot_symbols == 88
    for found in results[0].detectors.values():
        assert (found.bler, found.misses, found.false_packets) == (0, 0, 0)
        assert found.goodput_bps == pytest.approx(found.packets * 304 / (4 * 888 / 14_000))
