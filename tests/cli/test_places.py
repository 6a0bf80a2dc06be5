"""Real lists of places, and the answers for them."""

import json
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import distmud
from distmud import DistmudWarning, InputError, Scenario
from distmud.emulation.setup.experiment import Experiment
from distmud.radio import geometry
from distmud.radio.area import area_km2
from distmud.radio.ground import place_name, terminals_of
from distmud.radio.orbits import Constellation
from distmud.radio.visibility import is_seen
from distmud.readers.terminal_file import read_terminals
from experiments.common import run_here

PLACES = Path(__file__).parents[1] / "readers" / "awkward" / "places"
FAST = Scenario.load(PLACES / "fast.toml")


def with_file(path, **values):
    return FAST.with_values({"terminals.file": PLACES / path} | values)


def sized(name, **values):
    return distmud.size(with_file(name, **values), 0.1, packets_per_day=24, gops=20, forecast=True)


def counts(scenario):
    return Counter(map(place_name, terminals_of(scenario)[0]))


@pytest.fixture(scope="module")
def one_town():
    return sized("one.csv")


def test_the_same_disc_twice_is_one(one_town):
    twice = sized("twice.csv").receivers["hybrid"]
    assert twice.devices_per_km2 == pytest.approx(one_town.receivers["hybrid"].devices_per_km2, rel=0.1)


def test_two_discs_cover_their_sum_less_the_lens(tmp_path):
    apart_deg = np.degrees(50 / geometry.EARTH_RADIUS_KM)
    (tmp_path / "two.csv").write_text(f"lat,lon,radius_km\n0,0,50\n0,{apart_deg},50\n")
    lens = 50**2 * (2 * np.pi / 3 - 3**0.5 / 2)
    assert area_km2(with_file(tmp_path / "two.csv"), 90) == pytest.approx(2 * np.pi * 50**2 - lens, rel=0.002)


@pytest.mark.parametrize("name", ["population.csv", "points.geojson", "geonames.txt"])
def test_populations_weight_the_places(name):
    assert counts(with_file(name, **{"terminals.count": 2002})) == {"Big": 2000, "Small": 2}
    assert read_terminals(PLACES / name, 0, "rural")[1].longitude_deg == -0.4


def test_a_zipped_dump_keeps_its_towns_alone(tmp_path):
    region = "\t".join(["3", 'The "Region"', "", "", "40", "-3", "A", *[""] * 7, "9000000", *[""] * 4])
    with zipfile.ZipFile(tmp_path / "ES.zip", "w") as archive:
        archive.writestr("readme.txt", "About")
        archive.writestr("ES.txt", f"{region}\n{(PLACES / 'geonames.txt').read_text()}")
    with pytest.warns(DistmudWarning, match="left out 1 rows"):
        assert [row.name for row in read_terminals(tmp_path / "ES.zip", 0, "rural")] == ["Big", "Small"]


def test_a_city_is_a_name_and_a_polygon_no_place(tmp_path):
    (tmp_path / "a.csv").write_text("city,lat,lng,id\nLima,-12,-77,1604728603\n")
    assert read_terminals(tmp_path / "a.csv", 0, "rural")[0].name == "Lima"
    (tmp_path / "a.json").write_text(json.dumps({"type": "Feature", "geometry": {"type": "Polygon"}}))
    with pytest.raises(InputError, match="feature 1 is Polygon"):
        read_terminals(tmp_path / "a.json", 0, "rural")


@pytest.mark.slow
def test_only_the_proportions_of_millions_matter():
    assert sized("millions.csv").receivers["hybrid"].terminals > 100
    with pytest.raises(InputError, match=r"terminals\.take"):
        terminals_of(with_file("millions.csv"))


def test_a_count_of_zero_is_no_terminal():
    assert counts(with_file("zero-empty.csv")) == {"A": 10, "C": 1}


def test_take_draws_from_all_rows():
    rows = read_terminals(PLACES / "rows.csv", 0, "rural")
    share = np.mean([row.latitude_deg > 60 for row in rows])
    taken, _ = terminals_of(with_file("rows.csv", **{"terminals.take": 150}))
    assert np.mean([one.latitude_deg > 60 for one in taken]) == pytest.approx(share, abs=0.08) and share > 0.2
    assert len({one.name for one in taken}) == 150


@pytest.mark.parametrize(
    ("name", "share"), [("arctic.csv", 0.1), pytest.param("arctic5.csv", 0.05, marks=pytest.mark.slow)]
)
def test_an_unseen_place_is_named_and_left_out_for_all(name, share, one_town):
    answer = sized(name)
    assert (answer.unseen_places, answer.unseen_share) == ({"Arctic": 1}, pytest.approx(share))
    assert "Arctic" in answer.recommendation
    own, alone = ([one.receivers["hybrid"], *one.nb_iot.values()] for one in (answer, one_town))
    densities = [np.array([row.devices_per_km2 for row in rows]) for rows in (own, alone)]
    assert (np.abs(densities[0] / densities[1] - 1) < [0.1, 0.1, 0.3]).all()  # a few satellites' reuse is coarse


@pytest.mark.slow
def test_the_emulation_leaves_them_out_too():
    scenario = with_file("rows.csv", **{"satellites.min_elevation_deg": 25, "waveform.resources": 3})
    answer = distmud.size(scenario, 0.2, engine="local")
    found = answer.receivers["hybrid"]
    assert answer.unseen_share == pytest.approx(0.25, abs=0.01)
    assert found.terminals > 30
    # The settings are for one instant, with the unseen terminals among them.
    again = run_here(scenario.with_values(found.settings | {"run.frames": 2})).detectors["hybrid"]
    assert again.packets - again.packet_errors > 0.6 * 2 * found.terminals * scenario.terminals.activity
    assert again.bler > 0.15


def test_it_says_why_nobody_is_served():
    assert "short of power" in sized("one.csv", **{"radio.extra_loss_db": 20}).recommendation


def test_the_grid_links_to_the_nearest_slot_or_says_what_is_missing():
    scenario = Scenario.load(PLACES / "grid.toml")
    experiment = Experiment(scenario)
    assert len(experiment.first_setting.topology.delays_s) == 2 * 12 * 14
    assert not any("links are missing" in text for text in experiment.warnings)
    assert any(
        "of the grid's 336" in text for text in Experiment(scenario.with_values({"isl.max_range_km": 3000})).warnings
    )


@pytest.mark.parametrize(("pattern", "least", "most"), [("star", 0, 0.02), ("delta", 0.15, 0.35)])
def test_iridium_covers_the_ground_only_as_a_star(pattern, least, most):
    shell = {"altitude_km": 780, "inclination_deg": 86.4, "planes": 6, "per_plane": 11, "phasing": 3}
    positions_km = Constellation(Scenario(orbits=shell | {"pattern": pattern}).orbits).positions_km(0)
    ground = geometry.scatter_over_belt(90, 5000, np.random.default_rng(0))
    assert least <= 1 - is_seen(ground, positions_km, 8.2).mean() <= most
