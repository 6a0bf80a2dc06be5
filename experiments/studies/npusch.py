"""The Es/N0 at which NPUSCH carries 256 bits: with a known channel, and through `detect` with an unknown one."""

import tempfile
from pathlib import Path

import numpy as np

from distmud import Npusch
from distmud.coding.npusch import identities_of, shape_of
from distmud.coding.npusch_framing import npusch_framing
from distmud.coding.npusch_thresholds import needed_db
from distmud.scenario.nb_iot import tightest_format
from experiments.common import header, options, row
from tests import nb_iot


def known_channel_bler(resource_units: int, esn0_db: float, packets: int) -> float:
    generator = np.random.default_rng(0)
    block = tightest_format(256, resource_units)
    grant = Npusch(15_000, 0, block.mcs, resource_units, 1, 1, 0, 0, 0)
    framing = npusch_framing(shape_of(grant), identities_of([grant]))
    users = np.zeros(packets, int)
    payloads = generator.integers(256, size=(packets, 32), dtype=np.uint8)
    signs = framing.signs(users, payloads)
    mean = 4 * 10 ** (esn0_db / 10) / block.bits_per_symbol
    llrs = mean * signs + np.sqrt(2 * mean) * generator.standard_normal(signs.shape)
    words, passed = framing.decode_once(users, llrs)
    return float(np.mean(~passed | (words != payloads).any(axis=1)))


def unknown_channel_bler(spacing_hz: int, esn0_db: float, packets: int) -> float:
    generator = np.random.default_rng(0)
    heard = nb_iot.one_after_another(packets, esn0_db, generator, spacing_hz=spacing_hz)
    with tempfile.TemporaryDirectory() as folder:
        return float(1 - nb_iot.decoded(Path(folder), [heard], generator).passed.mean())


def crossing_db(bler_at, near_db: float, target: float) -> float:
    points_db = near_db + np.arange(-0.5, 1.3, 0.25)
    logs = np.log([max(bler_at(point_db), 1e-5) for point_db in points_db])
    return float(np.interp(-np.log(target), -np.minimum.accumulate(logs), points_db))


if __name__ == "__main__":
    args = options(__doc__, packets=20_000, recorded=500)
    header(["Channel", "Units", "dB above the source at 0.1", "At 0.01"])
    for units in (2, 3, 4, 5, 6, 8, 10):
        gaps = []
        for target in (0.1, 0.01):
            source_db = needed_db(tightest_format(256, units), target)
            found_db = crossing_db(
                lambda db, units=units: known_channel_bler(units, db, args.packets), source_db, target
            )
            gaps.append(f"{found_db - source_db:.2f}")
        row("Known", units, *gaps)
    source_db = needed_db(tightest_format(256, 3), 0.1)
    for spacing in (15_000, 3750):
        found_db = crossing_db(lambda db, hz=spacing: unknown_channel_bler(hz, db, args.recorded), source_db, 0.1)
        row(f"Unknown, {spacing} Hz", 3, f"{found_db - source_db:.2f}", "")
