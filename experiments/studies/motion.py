"""What the satellites' oscillators, motion and stale positions cost in SNR on `ntn-iot`, at a BLER of 0.1."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from experiments.common import header, options, row
from experiments.link_level import gap_db
from experiments.packet_runs import Runs, curve

RECEIVERS = ("central-gmp", "hybrid", "on-demand")
LOSSES_DB = (11.3, 10.3, 9.3, 8.3, 7)  # the preset's are 5.3
CASES = ((0, 0, 0), (0.1, 0, 0), (0.1, 0, 100), (0.1, 0, 1000), (0.1, 18, 0), (0.1, 120, 0), (0.1, 120, 1000))


def blers(case: tuple[float, float, float], draws: int, frames: int) -> list[np.ndarray]:
    ppm, speed_kmh, error_m = case
    values = {
        "preset": "ntn-iot",
        "run.detectors": RECEIVERS,
        "coding.rate": 0.2,
        "satellites": {"frequency_error_ppm": ppm, "path_budget": "none"},
        "terminals": {"speed_kmh": speed_kmh, "position_error_m": error_m, "activity": 0.25},
        "allocation": {"method": "greedy", "gains": "given"},
    }
    points = [Runs(values | {"radio.extra_loss_db": loss}, draws, frames) for loss in LOSSES_DB]
    return [curve(points, name) for name in RECEIVERS]


if __name__ == "__main__":
    args = options(__doc__, draws=6, frames=2)
    with ProcessPoolExecutor(2) as pool:
        ideal, *others = pool.map(blers, CASES, [args.draws] * len(CASES), [args.frames] * len(CASES))
    grid_db = [-loss for loss in LOSSES_DB]
    header(["Satellites, ppm", "km/h", "Position, m", *RECEIVERS])
    for errors, curves in zip(CASES[1:], others, strict=True):
        row(*errors, *(gap_db(grid_db, own, [best], 0.1) for own, best in zip(curves, ideal, strict=True)))
