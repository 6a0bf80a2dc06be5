"""How often the BLER's 95% intervals hold the truth, on the product's own frames. The truth is the mean of them all."""

import numpy as np

from distmud import Scenario
from distmud.emulation.running.coordinator import Coordinator, Memory
from distmud.emulation.setup.experiment import Experiment
from distmud.results.intervals import packet_interval
from distmud.studies.census import census, predicted_rate
from experiments.common import header, options, row, shell
from experiments.packet_runs import UNLIMITED, one_run
from experiments.studies.coverage import sweep_coverage

SHORT = {"coding.payload_bits": 104, "run.detectors": "central-gmp", "allocation.method": "greedy"}
NOBODY = {"allocation.satellites_per_user": 0, "allocation.users_per_satellite": 0}
POINTS = {
    "Noise binds": {"radio.snr_db": 0},
    "Rare deep fades": {"radio.snr_db": 2.5},
    "Interference binds: whole frames fail": {"satellites.count": 2, "terminals": {"count": 72, "activity": 0.6}},
    "The real link": {"preset": "ntn-iot", "terminals.count": 64, "radio.snr_db": 0} | UNLIMITED,
}


def frames_of_a_run(values: dict, frames: int) -> np.ndarray:
    """(frames, 2): packets and their errors, on one channel draw."""
    counts, play = [], Coordinator.play

    def frame_by_frame(self, blocks, memory):
        for block in blocks:
            tally = play(self, [block], Memory()).tallies["central-gmp"]
            counts.append((tally.packets, tally.packet_errors))
        return play(self, blocks[:1], memory)

    Coordinator.play = frame_by_frame
    try:
        one_run(values | {"run.frames": frames})
    finally:
        Coordinator.play = play
    return np.array(counts)


def run_coverage(counts: np.ndarray, frames: int) -> float:
    """Of runs of this many frames, drawn from `counts`."""
    truth, held = counts[:, 1].sum() / counts[:, 0].sum(), []
    for picks in np.random.default_rng(0).integers(len(counts), size=(1000, frames)):
        packets, errors = counts[picks].T
        low, high = packet_interval(int(errors.sum()), int(errors @ errors), frames, int(packets.sum()))
        held.append(low <= truth <= high)
    return float(np.mean(held))


def draws_of_a_sweep(values: dict, draws: int) -> tuple[np.ndarray, np.ndarray, float, tuple]:
    """Each draw's errors and predicted bound, the packets of a draw, and the census."""
    errors, packets, predicted = [], [], []
    for seed in range(draws):
        result = one_run(values | {"run.frames": 1, "run.seed": seed})
        experiment = Experiment(Scenario(**result.scenario), shell())
        world = experiment.world
        errors.append(result.detectors["central-gmp"].packet_errors)
        packets.append(result.interference_free.packets)
        predicted.append(predicted_rate(world, experiment.first.gains(world.codebook).sum(axis=(0, 2))))
    return np.array(errors), np.array(predicted), float(np.mean(packets)), census(world)


def main() -> None:
    args = options(__doc__, frames=400, draws=200)
    runs = ["A run's BLER", "Covered: 4 frames", "16", "64"]
    header(["Case", *runs, "A sweep's BLER", "10 draws: resolved", "Covered", "30 draws: resolved", "Covered"])
    for name, point in POINTS.items():
        values = point | SHORT | NOBODY
        counts = frames_of_a_run(values, args.frames)
        covered = [f"{run_coverage(counts, frames):.0%}" for frames in (4, 16, 64)]
        errors, predicted, packets, whole = draws_of_a_sweep(values, args.draws)
        shares = [share for draws in (10, 30) for share in sweep_coverage(errors, predicted, packets, whole, draws)]
        in_sweeps = ["–" if np.isnan(share) else f"{share:.0%}" for share in shares]
        row(
            name,
            f"{counts[:, 1].sum() / counts[:, 0].sum():.1e}",
            *covered,
            f"{errors.mean() / packets:.1e}",
            *in_sweeps,
        )


if __name__ == "__main__":
    main()
