"""Sizing over a day, against Skyfield's passes and from several starts."""

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import distmud
from distmud import Scenario
from distmud.forecast.day import Day
from distmud.radio.orbits import _satrec, walker_shell


@pytest.fixture
def sparse(tmp_path):
    (tmp_path / "towns.csv").write_text(
        "name,lat,lon,count,radius_km\nOslo,59.9,10.7,50,30\nLima,-12,-77,50,30\nPole,89,0,9,9"
    )
    values = {
        "orbits": {"planes": 3, "per_plane": 4, "phasing": 1, "altitude_km": 700},
        "terminals.file": tmp_path / "towns.csv",
        "satellites.path_budget": None,
        "run.detectors": "hybrid",
        "radio.extra_loss_db": 0,
        "terminals.environment": "rural",
    }
    return Scenario(preset="ntn-shell").with_values(values)


@pytest.mark.slow
def test_availability_and_gaps_are_skyfields(sparse):
    scale = load.timescale()
    times = scale.utc(2026, 1, 1, 0, 0, np.arange(0, 86_400, 60))
    satellites = [EarthSatellite.from_satrec(_satrec(one), scale) for one in walker_shell(sparse.orbits)]
    day = Day(sparse)
    for place in day.places[:2]:
        site = wgs84.latlon(*place.position_deg)
        is_seen = np.any([(one - site).at(times).altaz()[0].degrees >= 10 for one in satellites], axis=0)
        assert place.availability == pytest.approx(is_seen.mean(), abs=0.01)
        assert place.longest_gap_s == pytest.approx(60 * np.diff(np.flatnonzero(np.r_[1, is_seen, 1])).max(), abs=150)
    assert day.unseen_places == {"Pole": 1}


@pytest.mark.slow
def test_the_answer_repeats_from_any_start_and_counts_devices(sparse, tmp_path):
    answers = [
        distmud.size(
            sparse.with_values({"orbits.time": f"2026-01-01T{start}"}), 0.1, packets_per_day=24, forecast=True, out=out
        )
        for start, out in (("00:00", tmp_path / "out"), ("00:20", None), ("07:40", None))
    ]
    devices = [answer.receivers["hybrid"].devices for answer in answers]
    assert 0 < max(devices) < 1.1 * min(devices)
    assert "per km²" not in answers[0].recommendation
    assert 0 < answers[0].receivers["hybrid"].availability < 0.5
    assert (tmp_path / "out" / "figures" / "coverage.png").exists()


def test_a_dense_shell_needs_one_instant():
    day = Day(Scenario(preset="ntn-shell").with_values({"terminals.count": 4000}))
    assert (len(day.instants), day.availability, day.longest_gap_s) == (1, 1, 0)


@pytest.mark.slow
def test_the_emulation_confirms_instants_that_it_names(sparse):
    forecast, emulated = (distmud.size(sparse, 0.2, forecast=flag, engine="local") for flag in (True, False))
    assert len(emulated.instants) == 2
    assert set(emulated.instants) < set(forecast.instants)
    assert emulated.instants[0][11:19] in emulated.recommendation
    assert 0.5 < emulated.receivers["hybrid"].packets_per_s / forecast.receivers["hybrid"].packets_per_s < 2
