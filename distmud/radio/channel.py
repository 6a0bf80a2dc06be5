"""The land-mobile satellite channel of TR 38.811 §6.6, with the K-factors and delay spreads of §6.7.2."""

import csv
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
from scipy.special import ndtr

from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.scenario.choices import Band, Environment

_ENVIRONMENTS: tuple[str, ...] = get_args(Environment)
_LOWEST_ROW_DEG = 10


@functools.cache
def _tables(band: Band) -> dict[str, FloatArray]:
    """Each tabulated quantity as (environment, elevation row)."""
    tables: dict[str, FloatArray] = {}
    for path in sorted((Path(__file__).parent / "tables").glob("*.csv")):
        for row in csv.DictReader(path.read_text().splitlines()):
            if row.pop("band", band) == band:
                environment = _ENVIRONMENTS.index(row.pop("scenario").replace("_", "-"))
                place = environment, int(row.pop("elevation_deg")) // 10 - 1
                for name, value in row.items():
                    tables.setdefault(name, np.zeros((len(_ENVIRONMENTS), 9)))[place] = float(value)
    return tables


class Conditions(NamedTuple):
    """By path."""

    in_sight: BoolArray
    loss_db: FloatArray  # shadowing and clutter
    k_factor: FloatArray  # linear
    lg_spread_mean: FloatArray  # of log10(delay spread / 1 s)
    lg_spread_deviation: FloatArray
    mean_gain: FloatArray  # over the LOS state, without shadowing: what the elevation alone predicts


class Path3gpp:
    """The slowly changing state of some paths.

    Three standard normal variables per path set its LOS state, shadowing and K-factor. They move as
    Gauss-Markov processes, so each instant has exactly the standard's distribution.
    """

    def __init__(self, environments: Sequence[Environment], band: Band, generator: np.random.Generator) -> None:
        self._environments = np.array([_ENVIRONMENTS.index(name) for name in environments], int)
        self._tables = _tables(band)
        self._generator = generator
        self._state = generator.standard_normal((len(environments), 3))

    def advance(self, correlation: float) -> None:
        fresh = self._generator.standard_normal(self._state.shape)
        self._state = correlation * self._state + math.sqrt(1 - correlation**2) * fresh

    def follow_on(self, paths: IntArray, earlier: "Path3gpp", earlier_paths: IntArray, correlation: float) -> None:
        """These paths were there a step ago."""
        fresh = math.sqrt(1 - correlation**2) * self._state[paths]
        self._state[paths] = correlation * earlier._state[earlier_paths] + fresh

    def conditions(self, elevation_deg: FloatArray, *, to_horizon: bool = False) -> Conditions:
        """The standard has no row below 10°. With `to_horizon`, the chance of line of sight falls linearly there."""
        nearest_row = np.clip(np.floor(elevation_deg / 10 + 0.5).astype(int), 1, 9) - 1
        row = {name: table[self._environments, nearest_row] for name, table in self._tables.items()}
        blockage, shadowing, steadiness = self._state.T
        p_los = row["p_los"] * (np.clip(elevation_deg / _LOWEST_ROW_DEG, 0, 1) if to_horizon else 1)
        in_sight = ndtr(blockage) < p_los
        blocked_db = row["clutter_loss_db"] + row["sigma_sf_nlos_db"] * shadowing
        loss_db = np.where(in_sight, row["sigma_sf_los_db"] * shadowing, blocked_db)
        k_factor = np.where(in_sight, 10 ** ((row["k_mean_db"] + row["k_std_db"] * steadiness) / 10), 0.0)
        spread = (np.where(in_sight, row[f"lg_ds_{part}_los"], row[f"lg_ds_{part}_nlos"]) for part in ("mean", "std"))
        mean_gain = p_los + (1 - p_los) * 10 ** (-row["clutter_loss_db"] / 10)
        return Conditions(in_sight, loss_db, k_factor, next(spread), next(spread), mean_gain)
