"""BLER against SNR with all known, and what the loop gains over detecting first and decoding afterwards."""

import numpy as np

from distmud import PacketCode, detect
from distmud.coding.packets import framing_of
from distmud.radio.transmitter import Transmitter
from distmud.results.result import BOUND
from experiments.common import draw, header, options, row
from experiments.link_level import gap_db, needed_snr_db
from experiments.packet_runs import Runs, curve

GRID_DB = (-1.5, -1, -0.5, 0, 0.6, 1.2)
RECEIVERS = ("central-gmp", "central-ep", "hybrid", "on-demand")
LOOP_GRIDS_DB = {8: np.arange(-1.5, 4), 4: np.arange(0, 8), 2: np.array([2, 3, 4, 6, 8, 11, 14, 18, 24, 30])}


def curves(draws: int, frames: int) -> None:
    values = {"run.detectors": RECEIVERS, "isl.sample_bits": 32, "satellites.decode_budget": 8}
    points = [Runs(values | {"radio.snr_db": snr_db}, draws, frames) for snr_db in GRID_DB]
    header(["Es/N0, dB", *RECEIVERS, BOUND, "Outage bound"])
    for snr_db, runs in zip(GRID_DB, points, strict=True):
        outage = np.mean([result.outage_bler for result in runs.results])
        row(snr_db, *(f"{runs.bler(name):.1e}" for name in (*RECEIVERS, BOUND)), f"{outage:.1e}")
    header(["Beyond central-gmp, dB", "At a BLER of 1e-1", "At 1e-2"])
    for name in (*RECEIVERS[1:], BOUND):
        row(name, *(gap_db(GRID_DB, curve(points, name), [curve(points, RECEIVERS[0])], aim) for aim in (1e-1, 1e-2)))
    print(
        "\nFalse packets:",
        sum(runs.each(name, lambda d: d.false_packets).sum() for runs in points for name in RECEIVERS),
    )


def with_and_without_the_loop(seed: int, satellites: int, snr_db: float) -> list[float]:
    (world, sky), code = draw(seed, snr_db, {"satellites.count": satellites}), PacketCode()
    payloads = np.random.default_rng(seed).integers(2, size=(32, 304))
    arrays = (
        Transmitter(world.codebook, sky.channel, seed).carry(0, code.encode(payloads))[0].T,
        sky.channel,
        world.codebook,
    )
    looped = detect(*arrays, noise_variance=1, method="central-gmp", code=code)
    once = (detect(*arrays, noise_variance=1, method=name).bit_llrs for name in ("central-gmp", "central-ep"))
    passed = [framing_of(code, 32, 4).decode_once(np.arange(32), llrs.transpose(1, 2, 0))[1] for llrs in once]
    return [1 - found.mean() for found in (looped.passed, *passed)]


def loop_gain(draws: int) -> None:
    header(["Satellites", "BLER", "With the loop, dB", "One pass needs more, dB"])
    for satellites, grid in LOOP_GRIDS_DB.items():
        found = np.array([[with_and_without_the_loop(seed, satellites, snr) for seed in range(draws)] for snr in grid])
        looped, *once = found.transpose(2, 0, 1)
        for aim in (1e-1, 1e-2):
            best = min(once, key=lambda rates: np.nan_to_num(needed_snr_db(grid, rates, aim), nan=np.inf))
            row(satellites, aim, f"{needed_snr_db(grid, looped, aim):.1f}", gap_db(grid, best, [looped], aim))


if __name__ == "__main__":
    args = options(__doc__, draws=50, frames=3)
    curves(args.draws, args.frames)
    loop_gain(args.draws)
