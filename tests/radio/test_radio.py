"""The radio side against the standards' figures and Skyfield."""

import csv
from typing import get_args

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from distmud import DistmudWarning, Scenario
from distmud.radio import codebooks, geometry
from distmud.radio.channel import Path3gpp, fading
from distmud.radio.link_budget import carrier_to_noise_db, free_space_loss_db, zenith_snr_db
from distmud.radio.orbits import Constellation
from distmud.radio.transmitter import Transmitter
from distmud.radio.world import World
from distmud.scenario.choices import Modulation
from tests.reference import bit_error_rate, gaussian
from tests.scenario.samples import OMM, omm_csv, tle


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
    assert [zenith_snr_db(Scenario(preset=name)) for name in ("default", "paper-table")] == pytest.approx(
        [7.2, -37.8], abs=0.05
    )
    with pytest.warns(DistmudWarning, match="hopeless"):
        next(World(Scenario(preset="paper-table")).snapshots())


def test_the_channel_follows_every_row_of_tr_38_811(shared):
    sight = {
        (row["scenario"], row["elevation_deg"]): float(row["p_los"])
        for row in table(shared, "tr38811_los_probability.csv")
    }
    factors = {tuple(row.values())[:3]: row for row in table(shared, "tr38811_rician_k.csv")}
    for row in table(shared, "tr38811_shadowing_clutter.csv"):
        path = Path3gpp([row["scenario"].replace("_", "-")] * 20_000, row["band"], np.random.default_rng(0))
        path.advance(0.6)
        clear, loss_db, k_factor = path.conditions(np.full(20_000, float(row["elevation_deg"]) - 4))
        assert clear.mean() == pytest.approx(sight[row["scenario"], row["elevation_deg"]], abs=0.012)
        k_row = factors[tuple(row.values())[:3]]
        for sample, mean, deviation in (
            (loss_db[clear], 0, row["sigma_sf_los_db"]),
            (loss_db[~clear], row["clutter_loss_db"], row["sigma_sf_nlos_db"]),
            (10 * np.log10(k_factor[clear]), k_row["k_mean_db"], k_row["k_std_db"]),
        ):
            margin = 4 * float(deviation) / np.sqrt(len(sample)) + 1e-9
            assert [sample.mean(), sample.std()] == pytest.approx([float(mean), float(deviation)], abs=margin)
        assert not k_factor[~clear].any()


def test_shadowing_has_the_stated_correlation():
    path, high = Path3gpp(["rural"] * 20_000, "S", np.random.default_rng(0)), np.full(20_000, 90)
    clear, before, _ = path.conditions(high)
    path.advance(0.7)
    still, after, _ = path.conditions(high)
    assert np.corrcoef(before[clear & still], after[clear & still])[0, 1] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("k", [0, 5])
def test_fading_has_the_moments_of_rice(k):
    power = np.abs(fading(np.full(50_000, k), 4, np.random.default_rng(0))) ** 2
    assert [power.mean(), power.var()] == pytest.approx([1, (1 + 2 * k) / (1 + k) ** 2], rel=0.02)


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
    assert next(world.snapshots()).gains(world.codebook).any(axis=(0, 2)).all()
