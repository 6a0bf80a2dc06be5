"""Offsets against outside figures, and the transmitter and the receiver each against a plain oversampled signal."""

import csv

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from distmud import Scenario
from distmud.coding.pilots import pilots
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.knowledge import Knowledge
from distmud.detection.packets.path_tables import PathTables
from distmud.detection.packets.pilot_search import PilotSearch
from distmud.detection.packets.tracking import TrackingDetector
from distmud.radio import geometry, ofdm
from distmud.radio.codebooks import as_signatures, constellation, occupied
from distmud.radio.offsets import INSTANTS_S, Air, Offsets, range_and_rates
from distmud.radio.orbits import Constellation, _satrec
from distmud.radio.waveform_kernel import Grid, Transmissions
from distmud.radio.world import World
from distmud.receivers.parts import frame_handler
from distmud.simd import tiles
from distmud.simd.pool import Pool
from experiments.packet_runs import UNLIMITED, Runs, one_run
from tests.reference import codebook_on, gaussian

FINE = 20  # steps of the oversampled signal to a sample


def test_range_and_range_rate_agree_with_skyfield():
    world = World(Scenario())
    sky, orbits, terminal = next(world.skies()), world.constellation, world.terminals[0]
    up = geometry.zenith(terminal.latitude_deg, terminal.longitude_deg)[None]
    ranges, rates, _ = range_and_rates(geometry.ground_position_km(up), orbits.track_km(INSTANTS_S, sky.objects)[0])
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
        ranges, rates, accelerations = np.abs(range_and_rates(geometry.ground_position_km(up), tracks[visible]))
        assert ranges.max() == pytest.approx(float(row["max_range_km"]), rel=0.02)
        assert rates.max() / 0.299792458 == pytest.approx(float(row["max_doppler_ppm"]), rel=0.05)
        assert np.ptp(ranges) / 299.792458 > float(row["max_differential_delay_ms"])
        assert accelerations.max() / 0.299792458 == pytest.approx(float(row["max_doppler_rate_ppm_per_s"]), rel=0.25)


def test_terminals_are_aligned_at_the_highest_satellite_and_at_the_sites_centre():
    def offsets(radius_km):
        world = World(Scenario(terminals={"radius_km": radius_km}))
        sky = next(world.skies())
        return Offsets(*map(sky.whole.of, sky.offsets))

    wide = offsets(100)
    assert not np.abs(wide.delay_s[:, 0]).any()
    assert 2e-4 < np.abs(wide.delay_s).max() < 2 * 100 / 299_792
    assert np.abs(offsets(0).doppler_hz).max() < 1e-3


def oversampled(grid, delay, doppler, rate, length):
    """One terminal's (symbols, 12) grid: an inverse FFT, its tail as the prefix, a shift, and every FINEth value."""
    spectrum = np.zeros((len(grid), 14 * FINE), complex)
    spectrum[:, np.arange(12) - 6] = grid
    spectrum *= np.exp(1j * np.pi * rate * (15 * (np.arange(len(grid)) - (len(grid) - 1) / 2)) ** 2)[:, None]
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
        Air(14, 1, 61, np.zeros(2, int), delays, dopplers, generator.uniform(-1e-6, 1e-6, (5, 2))),
        gaussian(generator, 12, 5, 2),
        generator.integers(4, size=(5, 203)),
    )
    grids = codebook[np.arange(5)[:, None], sent]
    samples = [
        sum(
            oversampled(
                grids[k] * channel[:, k, j], delays[k, j], dopplers[k, j], air.doppler_rates[k, j], air.length(203)
            )
            for k in range(5)
        )
        for j in range(2)
    ]
    return codebook, air, channel, sent, grids, np.array(samples)


def time_samples(air, channel, users, resources, weights, symbols):
    grid, each = Grid(air.fft, air.prefix, len(channel), symbols.shape[1]), []
    for satellite in range(channel.shape[2]):
        gains = channel[resources, users[:, None], satellite] * weights
        offsets = (part[users, satellite] for part in (air.delays, air.dopplers, air.doppler_rates))
        sent = Transmissions(ofdm.as_streams(symbols), np.arange(len(users)), resources, gains, *offsets)
        each.append(ofdm.heard_samples(grid, air.spare, sent))
    return np.stack(each)


def test_the_transmitter_against_the_oversampled_signal(scene):
    codebook, air, channel, sent, _, samples = scene
    signatures, points = as_signatures(codebook)
    users, resources = np.arange(5), occupied(codebook)
    streams = users, resources, signatures[users[:, None], resources], points[users[:, None], sent]
    np.testing.assert_allclose(time_samples(air, channel, *streams), samples, atol=2e-4)


def signs_of(sent):
    signs = np.zeros((len(sent), 2, tiles.padded(sent.shape[1])), np.float32)
    signs[:, :, : sent.shape[1]] = 1 - 2.0 * (sent[:, None] >> np.arange(2)[:, None] & 1)
    return signs


def test_the_receiver_finds_the_oversampled_signal_and_cancels_it_to_nothing(scene):
    codebook, air, channel, sent, _, samples = scene
    users, signs = np.arange(5), signs_of(sent)
    tables = PathTables(as_signatures(codebook), 10 * channel, [0, 1], Knowledge(air), pilots(0, 203, 5))
    detector = TrackingDetector(tables, None, Pool())
    detector.add_samples(np.arange(2), 10 * samples, None)
    detector.follow(users, None)
    for _ in range(3):
        llrs = detector.sweep(users, np.zeros_like(signs))
    assert ((llrs * signs)[:, :, :203] > 0).all()
    detector.cancel(users, signs)
    assert np.abs(detector._residual.samples).max() < 4e-3


@pytest.mark.parametrize("shift", [0.05, 0.3])
def test_the_leakage_between_subcarriers_has_its_closed_form(shift):
    zero = np.zeros((1, 1))
    air = Air(14, 1, 0, np.zeros(1, int), zero, zero + shift / 14, zero)
    samples = time_samples(air, np.ones((12, 1, 1), complex), np.arange(1), np.array([[4]]), zero + 1, np.ones((1, 3)))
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
@pytest.mark.slow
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
    users, satellites, signs = np.arange(40), [0, 1, 2, 3], signs_of(sent[:30])
    knowledge = Knowledge(None, True, 0.5, 0.09)
    tables = PathTables(as_signatures(codebook), np.full((40, 40, 4), 0.6 + 0j), satellites, knowledge, frame)
    acquisition = Acquisition(knowledge, frame, (40, 4))
    detector = TrackingDetector(tables, PilotSearch(tables, acquisition), Pool())
    detector.add_samples(np.arange(160), (samples + gaussian(generator, *samples.shape)).reshape(160, -1), None)
    ratios = np.empty((4, 40, acquisition.padded_bins), np.float32)
    detector.search(users, ratios)
    found = acquisition.decide(ratios, users, satellites)
    assert found.active.tolist() == [True] * 30 + [False] * 10
    guess = acquisition.guess(found, users, satellites, together=True)
    detector.follow(users[:30], guess._make(part[:30] for part in guess))
    for _ in range(4):
        llrs = detector.sweep(users[:30], np.zeros_like(signs))
    # The Cramér-Rao bound of the pilots alone, in radians over the frame.
    errors = 2 * np.pi * detector._tracks.paths["cycles"][:30, 0] - 355 * drifts[:30]
    assert np.std(errors) < 1.15 * (6 / (35 * 4 * 0.36)) ** 0.5
    right = llrs * signs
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


def test_motion_and_a_stale_position_have_their_closed_forms():
    """One's Doppler is the velocity along the difference of two lines of sight, and the other's delay likewise."""

    def errors_of(values):
        world = World(Scenario(radio={"offsets": "geometry"}, terminals={"count": 400, "radius_km": 0} | values))
        sky = next(world.skies())
        true, planned, *_ = sky.whole.alignment()
        rate_hz = true.fft * 15e3
        azimuth, elevation = np.radians([sky.azimuth_deg, sky.elevation_deg])
        level = np.cos(elevation) * np.exp(1j * azimuth)
        delays = (true.delays - planned.delays) / rate_hz
        return (true.dopplers - planned.dopplers) * rate_hz, delays - delays[:, :1], np.abs(level - level[0])

    doppler_hz, _, lever = errors_of({"speed_kmh": 120})
    np.testing.assert_allclose(np.abs(doppler_hz).max(axis=0), lever * 120 / 3.6 / 2.998e8 * 2e9, rtol=0.01, atol=1e-3)
    _, delay_s, lever = errors_of({"position_error_m": 1000})
    np.testing.assert_allclose(np.abs(delay_s).max(axis=0), lever * 1000 / 2.998e8, rtol=0.01, atol=1e-10)


def test_a_satellites_error_is_on_all_its_paths_and_lasts():
    values = {
        "radio.offsets": "geometry",
        "satellites.frequency_error_ppm": 0.1,
        "timeline": {"duration_s": 1, "step_s": 1},
    }
    first, second = (
        sky.whole.of(sky.alignment.true.dopplers - sky.alignment.planned.dopplers) * sky.alignment.true.fft * 15e3
        for sky in World(Scenario(**values)).skies()
    )
    np.testing.assert_allclose(first, second[:1].repeat(32, axis=0), atol=1e-6)
    assert 100 < np.abs(first).max() <= 200


@pytest.mark.parametrize(
    "errors", [{"satellites.frequency_error_ppm": 0.1}, {"terminals": {"speed_kmh": 120, "position_error_m": 1000}}]
)
def test_each_paths_own_errors_are_followed(errors):
    values = {"preset": "ntn-iot", "coding.rate": 0.2, "allocation.method": "greedy"} | UNLIMITED
    result = one_run(values | {"run": {"frames": 2, "detectors": "central-gmp,hybrid,on-demand"}} | errors)
    assert max(found.bler for found in result.detectors.values()) < 0.04


def test_the_second_roll_call_finds_those_that_the_first_missed(monkeypatch):
    values = {"preset": "ntn-iot", "coding.rate": 0.2, "allocation.method": "greedy"} | UNLIMITED
    values |= {"terminals": {"count": 160, "activity": 0.9}, "run": {"frames": 1, "detectors": "hybrid"}}
    again = one_run(values).detectors["hybrid"]
    monkeypatch.setattr(frame_handler, "SEARCHES", 1)
    once = one_run(values).detectors["hybrid"]
    assert again.isl_bytes_by_kind["recall"] > 0
    assert again.packet_errors <= once.packet_errors
    assert again.misses == 0
