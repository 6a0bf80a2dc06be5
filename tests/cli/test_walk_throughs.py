"""The manual's walk-throughs, command by command. That of a receiver is with the clusters' tests."""

import pkgutil
import re

import numpy as np
import pytest

from distmud import Result, SizeResult, SweepResult
from tests import manual


@pytest.mark.slow
def test_sizing_from_orbits_and_cities(shared, tmp_path):
    (tmp_path / "starlink.tle").symlink_to(shared / "orbits" / "starlink.tle")
    manual.follow("walk-through.md", tmp_path, csv="cities.csv", toml="network.toml")
    standard, hybrid = Result.load(tmp_path / "out" / "run").detectors.values()
    assert hybrid.bler < standard.bler
    answer = SizeResult.load(tmp_path / "out" / "size")
    best = answer.receivers[answer.recommended]
    assert best.devices > answer.receivers["standard"].devices
    assert (best.reduced or best.at_size).gops <= 10
    assert (best.reduced or best.at_size).isl_mbps <= 50


@pytest.mark.slow
def test_the_papers_system(tmp_path):
    manual.follow("paper.md", tmp_path, toml="figure.toml")
    matching = np.array(Result.load(tmp_path / "out" / "tight").allocation.matching)
    assert (matching.sum(axis=0).max(), matching.sum(axis=1).min()) == (8, 2)
    rows = SweepResult.load(tmp_path / "out" / "figure").rows()
    slm, greedy, round_robin = np.array([row["sum_rate"] for row in rows]).reshape(4, 3).T
    assert (slm > greedy).all()
    assert (greedy > round_robin).all()
    assert list((tmp_path / "out" / "figure" / "figures").glob("*.pdf"))


def test_the_papers_equations_lead_to_code():
    table = (manual.DOCS / "paper.md").read_text().split("## From the equations")[1].split("\n## ")[0]
    names = re.findall(r"`(\w+\.[\w.]+)`", table)
    assert len(names) > 12
    assert all(callable(pkgutil.resolve_name(f"distmud.{name}")) for name in names)


def test_decoding_the_real_device(shared, tmp_path):
    for path in shared.glob("nb_iot/recording/V16*"):
        (tmp_path / path.name).symlink_to(path)
    manual.follow("nb-iot-recordings.md", tmp_path, csv="grants.csv")
    assert np.load(tmp_path / "packets.npz")["passed"].tolist() == [True, True]
