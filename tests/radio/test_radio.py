"""The radio side against the standards' figures and Skyfield."""

import csv
from typing import get_args

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from distmud import DistmudWarning, Scenario
from distmud.radio import codebooks, geometry
from distmud.radio.channel import Conditions, Path3gpp
from distmud.radio.fading import correlated_fading, independent_fading
from distmud.radio.link_budget import carrier_to_noise_db, free_space_loss_db, zenith_snr_db
from distmud.radio.orbits import Constellation
from distmud.radio.transmitter import Transmitter
from distmud.radio.world import World
from distmud.scenario.choices import Modulation
from tests.readers.samples import OMM, omm_csv, tle
from tests.reference import bit_error_rate, gaussian


def table(shared, name):
    return list(csv.DictReader((shared / "3gpp" / name).read_text().splitlines()))


def constellation(tmp_path, text, **settings):
    (tmp_path / "orbits").write_text(text)
    return Constellation(Scenario(orbits={"file": tmp_path / "orbits", **settings}).orbits)


def test_the_link_budgets_of_the_standards(shared):
    for case in table(shared, "link_budget_cases.csv"):
        value = {key: float(text) for key, text in list(case.items())[6:] if text}
        spreading = value["fspl_db"]
        if "elevation_deg" in value:
            rise, height = 6371 * np.sin(np.radians(value["elevation_deg"])), value["altitude_km"]
            spreading = free_space_loss_db(np.sqrt(rise**2 + height**2 + 2 * 6371 * height) - rise, value["freq_ghz"])
        others = sum(
            value[f"{name}_db"]
            for name in ("atmospheric", "shadow_margin", "scintillation", "polarization", "additional")
        )
        found = carrier_to_noise_db(
            value["eirp_dbm"] - 30, value["g_over_t_db_k"], spreading + others, value["bandwidth_hz"]
        )
        assert found == pytest.approx(value["cnr_db"], abs=0.1)


def test_the_table_as_printed_is_hopeless():
    assert [zenith_snr_db(Scenario(preset=name), 600) for name in ("default", "paper-table")] == pytest.approx(
        [7.2, -37.8], abs=0.05
    )
    with pytest.warns(DistmudWarning, match="hopeless"):
        next(World(Scenario(preset="paper-table")).skies())


@pytest.mark.parametrize(
    ("eirp_dbm", "g_over_t", "ghz", "hz", "km", "losses_db", "cnr_db"),
    [
        (23, 1.1, 2, 360e3, 600, 5.3, 2.8),  # TR 38.821 Table 6.1.3.3-1, at 30°: SC9
        (23, -4.9, 2, 360e3, 1200, 5.3, -8.6),  # SC29
        (76.2, 5, 30, 400e6, 600, 0.8, 10.4),  # SC21
    ],
)
def test_published_link_budgets_through_the_scenario(eirp_dbm, g_over_t, ghz, hz, km, losses_db, cnr_db):
    radio = {"frequency_ghz": ghz, "bandwidth_hz": hz, "extra_loss_db": losses_db}
    scenario = Scenario(terminals={"eirp_dbw": eirp_dbm - 30}, satellites={"g_over_t_db_k": g_over_t}, radio=radio)
    range_km = np.sqrt(3185.5**2 + km**2 + 2 * 6371 * km) - 3185.5
    assert zenith_snr_db(scenario, range_km) == pytest.approx(cnr_db, abs=0.1)


@pytest.mark.parametrize(
    ("environment", "band", "elevation", "p_los", "shadowing", "k_db", "lg_spread"),
    [
        # TR 38.811 Tables 6.6.1-1, 6.6.2-1 to -3 and 6.7.2, as ns-3 quotes them: shadowing is σ in LOS, σ in NLOS and
        # the clutter loss; K is its mean and σ; the delay spread its mean in LOS and in NLOS.
        ("dense-urban", "S", 10, 0.282, (3.5, 15.5, 34.3), (4.4, 3.3), (-7.12, -6.84)),
        ("dense-urban", "Ka", 50, 0.537, (2.4, 14.2, 34.6), (9.2, 2.2), (-8.13, -7.42)),
        ("urban", "S", 30, 0.493, (4.0, 6.0, 29.0), (10.49, 10.42), (-8.21, -7.82)),
        ("suburban", "S", 50, 0.935, (1.42, 10.56, 18.63), (21.6, 14.22), (-8.72, -7.98)),
        ("suburban", "Ka", 10, 0.782, (1.9, 10.7, 29.5), (8.9, 4.4), (-8.07, -7.43)),
        ("rural", "S", 20, 0.869, (1.14, 9.08, 18.17), (12.31, 5.75), (-8.68, -8.37)),
    ],
)
def test_the_channel_follows_tr_38_811(environment, band, elevation, p_los, shadowing, k_db, lg_spread):
    path = Path3gpp([environment] * 40_000, band, np.random.default_rng(0))
    path.advance(0.6)
    clear, loss_db, k_factor, spread, *_ = path.conditions(np.full(40_000, elevation - 4))
    assert clear.mean() == pytest.approx(p_los, abs=0.008)
    for sample, mean, deviation in (
        (loss_db[clear], 0, shadowing[0]),
        (loss_db[~clear], shadowing[2], shadowing[1]),
        (10 * np.log10(k_factor[clear]), *k_db),
    ):
        assert [sample.mean(), sample.std()] == pytest.approx(
            [mean, deviation], abs=4 * deviation / np.sqrt(len(sample))
        )
    assert not k_factor[~clear].any()
    assert (spread[clear][0], spread[~clear][0]) == lg_spread


def alike(k, spread_s, count=50_000):
    return Conditions(np.full(count, k > 0), *(np.full(count, value) for value in (0, k, np.log10(spread_s), 0, 1)))


@pytest.mark.parametrize("k", [0, 5])
def test_the_res_decorrelate_as_the_delay_spread_says(k):
    """For small offsets, 1 − |correlation|² = (2π · offset · delay spread)², whatever the profile."""
    gains = correlated_fading(alike(k, 20e-9), np.array([[0], [165e3], [33e6]]), np.random.default_rng(0))
    correlation = np.abs(gains @ gains[0].conj()) / np.linalg.norm(gains, axis=1) / np.linalg.norm(gains[0])
    assert 1 - correlation[1] ** 2 == pytest.approx((2 * np.pi * 165e3 * 20e-9) ** 2, rel=0.04)
    if not k:  # NTN-TDL-A
        powers = 10 ** (np.array([0, -4.675, -6.482]) / 10)
        expected = abs(powers @ np.exp(-2j * np.pi * 33e6 * 20e-9 * np.array([0, 1.0811, 2.8416]))) / powers.sum()
        assert correlation[2] == pytest.approx(expected, abs=0.015)


def test_narrow_res_fade_together_and_wide_ones_do_not():
    def unevenness(**values):
        channel = next(World(Scenario(**values)).skies()).channel
        return np.median(np.abs(channel).std(axis=0) / np.abs(channel).mean(axis=0))

    assert unevenness() < 0.005 < 0.05 < min(unevenness(preset="ka-vsat"), unevenness(radio={"scatter": "independent"}))


def test_shadowing_has_the_stated_correlation():
    path, high = Path3gpp(["rural"] * 20_000, "S", np.random.default_rng(0)), np.full(20_000, 90)
    clear, before, *_ = path.conditions(high)
    path.advance(0.7)
    still, after, *_ = path.conditions(high)
    assert np.corrcoef(before[clear & still], after[clear & still])[0, 1] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("k", [0, 5])
def test_fading_has_the_moments_of_rice(k):
    generator = np.random.default_rng(0)
    correlated = correlated_fading(alike(k, 1e-8), np.array([[0], [4e7]]), generator)
    for power in map(np.square, map(np.abs, (independent_fading(np.full(50_000, k), 4, generator), correlated))):
        assert [power.mean(), power.var()] == pytest.approx([1, (1 + 2 * k) / (1 + k) ** 2], rel=0.03)


@pytest.mark.parametrize("modulation", get_args(Modulation))
def test_constellations_are_gray_and_of_unit_energy(modulation):
    points = codebooks.constellation(modulation)
    distance = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert all((a ^ b).bit_count() == 1 for a, b in np.argwhere(distance < distance.min() + 1e-9).tolist())


def test_the_default_graph_is_regular():
    codebook = World(Scenario()).codebook
    assert (set((codebook[:, 0] != 0).sum(axis=0)), set((codebook[:, 0] != 0).sum(axis=1))) == ({8}, {3})
    assert np.allclose(np.linalg.norm(codebook, axis=2), 1)


def test_the_transmitter_follows_the_model_and_its_bound_the_closed_form():
    from scipy.stats import norm

    codebook, channel = World(Scenario()).codebook, gaussian(np.random.default_rng(0), 12, 32, 2)
    sent, received, alone = Transmitter(codebook, channel, 0).block(0, 4000)
    noise = received - np.einsum("nkj,tkn->jnt", channel, codebook[np.arange(32), sent])
    assert [noise.real.var(), noise.imag.var()] == pytest.approx([0.5, 0.5], rel=0.02)
    snr = np.einsum("nkj,kn->k", np.abs(channel) ** 2, np.abs(codebook[:, 0]) ** 2)
    assert bit_error_rate(alone, sent, 4) == pytest.approx(norm.sf(np.sqrt(snr)).mean(), rel=0.03)


def test_positions_agree_with_skyfield(tmp_path):
    ours, scale = constellation(tmp_path, tle()), load.timescale(builtin=True)
    theirs = EarthSatellite(*tle(name="").splitlines(), ts=scale)
    for seconds in (0, 1234, 40_000):
        height, bearing, distance = (theirs - wgs84.latlon(40, -3)).at(theirs.epoch + seconds / 86_400).altaz()
        elevation, reach = geometry.look(geometry.zenith(40, -3)[None], ours.positions_km(seconds))
        assert reach[0, 0] == pytest.approx(distance.km, abs=0.5)  # UT1 − UTC is left out
        assert elevation[0, 0] == pytest.approx(height.degrees, abs=0.01)
        assert geometry.azimuth_deg(geometry.zenith(40, -3), ours.positions_km(seconds))[0] == pytest.approx(
            bearing.degrees, abs=0.02
        )


def test_a_nine_digit_number_propagates(tmp_path):
    long, short = (constellation(tmp_path, text).positions_km(600) for text in (omm_csv(OMM), tle()))
    np.testing.assert_allclose(long, short, atol=0.01)


def test_decayed_elements_that_sgp4_flings_away_are_left_out(tmp_path):
    from sgp4.api import Satrec

    fallen = tle(number="20000", bstar=" 10000-1", motion="15.50000000", name="FALLEN\n")
    code, position, _ = Satrec.twoline2rv(*fallen.splitlines()[1:]).sgp4_tsince(200 * 1440)
    assert code == 0
    assert np.linalg.norm(position) > 1e5
    with pytest.warns(DistmudWarning) as caught:
        positions = constellation(tmp_path, tle() + fallen, time="2026-09-20T05:06:07").positions_km(0)
    assert np.isnan(positions[:, 0]).tolist() == [False, True]
    assert ["200 days from" in str(caught[0].message), "1 object" in str(caught[1].message)] == [True, True]


def test_stale_and_repeated_sets_are_counted(tmp_path):
    text = tle(epoch="26060.00000000") + tle() + tle(number="20000") + tle(number="30000", epoch="25063.00000000")
    with pytest.warns(DistmudWarning) as caught:
        kept = constellation(tmp_path, text, time="2026-03-04T12:00").elements
    assert [(item.number, item.epoch.day) for item in kept] == [(12345, 4), (20000, 4)]
    assert ["repeat" in str(caught[0].message), "stale" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize("rows", ["89.9,0\n89.9,180\n90,77", "-10,179.9\n-10.2,-179.9"])
def test_sites_at_a_pole_and_across_the_date_line(tmp_path, rows):
    (tmp_path / "sites.csv").write_text(f"lat,lon\n{rows}")
    world = World(
        Scenario(terminals={"file": tmp_path / "sites.csv"}, orbits={"inclination_deg": 87}, satellites={"count": 4})
    )
    assert all(
        geometry.zenith(t.latitude_deg, t.longitude_deg) @ world.site > np.cos(np.radians(0.3)) for t in world.terminals
    )
    assert next(world.skies()).gains(world.codebook).any(axis=(0, 2)).all()
