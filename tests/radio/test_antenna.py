"""The antenna pattern, and with it the whole link budget, against 3GPP's own figures."""

import csv

import numpy as np
import pytest

from distmud import Scenario
from distmud.radio import geometry
from distmud.radio.antenna import pattern
from distmud.radio.channel import Path3gpp
from distmud.radio.link_budget import carrier_to_noise_db, free_space_loss_db, zenith_snr_db
from distmud.radio.offsets import timing_error_s
from distmud.radio.world import World
from distmud.studies.census import census

DOWN = np.array([0.0, 0.0, -1.0])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def gain_at(angle_deg, beamwidth_deg):
    angle = np.radians(angle_deg)
    return float(pattern(DOWN, np.array([np.sin(angle), 0, -np.cos(angle)]), beamwidth_deg))


def test_the_peak_the_edge_the_first_sidelobe_and_the_back():
    assert [gain_at(angle, 104.7) for angle in (0, 52.35, 120)] == pytest.approx([1, 0.5, gain_at(90, 104.7)])
    assert 10 * np.log10(max(gain_at(angle, 2) for angle in np.linspace(2.5, 4, 200))) == pytest.approx(
        -17.57, abs=0.01
    )


def calibration(case, satellite, drops=500):
    """Coupling loss, SIR and SINR of the inner 19 beams, as ../shared/data/README.md sets the case out."""
    generator, reuse = np.random.default_rng(0), int(case["reuse"])
    altitude_km, beamwidth_deg = float(case["altitude_km"]), float(satellite["hpbw_deg"])
    rings = 4 if reuse == 1 else 6
    q, r = np.mgrid[-rings : rings + 1, -rings : rings + 1].reshape(2, -1)
    ring = np.abs([q, r, q + r]).max(axis=0)
    q, r, inner = q[ring <= rings], r[ring <= rings], ring[ring <= rings] <= 2
    radius = np.sin(np.radians(beamwidth_deg / 2))
    centres = np.sqrt(3) * radius * (q + r * np.exp(1j * np.pi / 3))
    # A hexagon is three rhombi.
    corner = radius * np.exp(1j * np.pi / 6 + 2j * np.pi / 3 * generator.integers(3, size=(drops, len(q))))
    places = centres + corner * (generator.random((drops, len(q), 2)) @ [1, np.exp(2j * np.pi / 3)])

    def direction(uv):
        return np.stack([uv.real, uv.imag, -np.sqrt(1 - np.abs(uv) ** 2)], axis=-1)

    orbit_km, earth_km = geometry.EARTH_RADIUS_KM + altitude_km, geometry.EARTH_RADIUS_KM
    cosine = np.abs(places) * orbit_km / earth_km
    elevation = np.arccos(cosine.clip(max=1))
    distance_km = orbit_km * np.sqrt(1 - np.abs(places) ** 2) - earth_km * np.sin(elevation)
    shadowing_db = np.full(places.size, np.nan)
    while (blocked := np.isnan(shadowing_db)).any():
        drawn = Path3gpp(["rural"] * blocked.sum(), "S", generator).conditions(np.degrees(elevation).ravel()[blocked])
        shadowing_db[blocked] = np.where(drawn.in_sight, drawn.loss_db, np.nan)
    loss_db = free_space_loss_db(distance_km, 2.0) + shadowing_db.reshape(places.shape)
    loss_db[cosine > 1] = np.inf  # that part of an outer beam misses the Earth
    gains = pattern(direction(centres[inner])[:, None], direction(places)[:, None], beamwidth_deg)
    snrs = gains * 10 ** (carrier_to_noise_db(-7, float(satellite["g_over_t_db_per_k"]), loss_db, 360e3) / 10)[:, None]
    own = np.eye(len(q), dtype=bool)[inner]
    colour = (q - r) % reuse
    interference = (snrs * ((colour[inner, None] == colour) & ~own)).sum(axis=2)
    coupling_db = loss_db[:, inner] - float(satellite["max_gain_dbi"]) - 10 * np.log10(gains[:, own])
    return coupling_db, 10 * np.log10(snrs[:, own] / interference), 10 * np.log10(snrs[:, own] / (interference + 1))


def test_all_72_figures_of_tr_38_821s_uplink_calibration(shared):
    satellites = {(row["set"], row["altitude_km"]): row for row in rows(shared / "ntn/satellite_sets_s_band.csv")}
    errors_db = [
        np.percentile(values, percent) - float(case[f"{name}_p{percent}_db"])
        for case in rows(shared / "3gpp/tr38821_calibration_uplink.csv")
        for name, values in zip(
            ("coupling_loss", "sir", "sinr"),
            calibration(case, satellites[case["set"], case["altitude_km"]]),
            strict=True,
        )
        for percent in (5, 50, 95)
    ]
    assert len(errors_db) == 72
    assert np.abs(errors_db).max() < 0.3


def test_the_channel_the_mean_gains_and_the_census_follow_the_pattern():
    plain = Scenario(terminals={"radius_km": 0}, radio={"snr_db": 0})
    worlds = [World(plain.with_values({"satellites.beamwidth_deg": width})) for width in (None, 104.7)]
    even, beamed = (next(world.skies()) for world in worlds)
    # The sine rule gives the angle from the nadir.
    sine = np.cos(np.radians(even.elevation_deg)) * 6370 / np.linalg.norm(even.positions_km, axis=1)
    expected = [gain_at(angle, 104.7) for angle in np.degrees(np.arcsin(sine))]
    assert (beamed.mean_gain / even.mean_gain)[0] == pytest.approx(expected, rel=0.01)
    assert np.abs(beamed.channel / even.channel)[0, 0] ** 2 == pytest.approx(expected, rel=0.01)
    assert census(worlds[1])[0] > 1.5 * census(worlds[0])[0]
    aimed = World(worlds[1].scenario.with_values({"satellites.pointing": "site"}))
    np.testing.assert_allclose(next(aimed.skies()).channel, even.channel)


def test_ntn_iot_is_set_4_with_its_losses(shared):
    scenario, set_4 = Scenario(preset="ntn-iot"), rows(shared / "ntn/satellite_sets_s_band.csv")[-1]
    satellites = scenario.satellites
    assert (satellites.beamwidth_deg, satellites.g_over_t_db_k) == (
        float(set_4["hpbw_deg"]),
        float(set_4["g_over_t_db_per_k"]),
    )
    assert zenith_snr_db(scenario, 600) == pytest.approx(zenith_snr_db(Scenario(), 600) - 3 - 2.2 - 0.1)


def test_a_vsat_reaches_one_satellite_and_only_within_its_beam():
    near, far = (
        next(World(Scenario(preset="ka-vsat", terminals={"radius_km": km})).skies()).mean_gain for km in (23, 300)
    )
    assert (near[:, 1:] < 1e-4 * near[:, :1]).all()
    assert np.median(far[:, 0]) < 0.01 * near[:, 0].min()


def test_the_timing_errors_of_ts_38_133(shared):
    for row in rows(shared / "ntn/ts38133_timing_error_limit.csv"):
        if row["ssb_scs_khz"] == row["uplink_scs_khz"]:
            assert timing_error_s(1e3 * float(row["uplink_scs_khz"])) == pytest.approx(float(row["limit_us"]) * 1e-6)
