"""The manual's walk-throughs, command by command. That of a receiver is with the clusters' tests."""

import numpy as np
import pytest

from distmud import Result, SizeResult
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


def test_decoding_the_real_device(shared, tmp_path):
    for path in shared.glob("nb_iot/recording/V16*"):
        (tmp_path / path.name).symlink_to(path)
    manual.follow("nb-iot-recordings.md", tmp_path, csv="grants.csv")
    assert np.load(tmp_path / "packets.npz")["passed"].tolist() == [True, True]
