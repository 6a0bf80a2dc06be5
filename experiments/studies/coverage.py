"""How often the 95% intervals hold the truth, on the product's own draws. The truth is the mean of all draws."""

import numpy as np

from distmud import detect
from distmud.radio.transmitter import Transmitter
from distmud.results.intervals import Census, rate_interval, sweep_interval
from distmud.studies.census import census, predicted_rate
from experiments.common import draw, header, options, row

POINTS = ((8, 4), (8, 10), (4, 12), (2, 14), (2, 28), (2, 36))  # satellites, dB


def errors_by_symbol(seed: int, satellites: int, snr_db: float, symbols: int) -> tuple[np.ndarray, float]:
    """And the bound's predicted BER."""
    world, sky = draw(seed, snr_db, {"satellites.count": satellites})
    sent, received, _ = Transmitter(world.codebook, sky.channel, seed).block(0, symbols)
    nobody = np.zeros((32, satellites))
    found = detect(received.T, sky.channel, world.codebook, noise_variance=1, method="hybrid", matching=nobody)
    predicted = predicted_rate(world, sky.gains(world.codebook).sum(axis=(0, 2)))
    return np.bitwise_count(found.symbols ^ sent).sum(axis=1, dtype=int), float(predicted)


def sweep_coverage(
    errors: np.ndarray, predicted: np.ndarray, bits: int, whole: tuple, draws: int
) -> tuple[float, float]:
    """The share of sweeps that are resolved, and of those the share that hold the truth."""
    held = []
    for picks in np.random.default_rng(0).integers(len(errors), size=(1000, draws)):
        low, high, resolved = sweep_interval(
            errors[picks].tolist(), bits * draws, Census(predicted[picks].mean(), *whole)
        )
        held += [low <= errors.mean() / bits <= high] * resolved
    return len(held) / 1000, float(np.mean(held)) if held else np.nan


def run_coverage(errors: np.ndarray, bursts: float) -> float:
    """Of runs so short that they expect this many symbols with errors."""
    runs = np.random.default_rng(0).choice(errors, (2000, round(bursts / np.mean(errors > 0))))
    spans = np.array([rate_interval(int(run.sum()), int(run @ run), len(run), 64) for run in runs]) * 64
    return float(np.mean((spans[:, 0] <= errors.mean()) & (errors.mean() <= spans[:, 1])))


def main() -> None:
    args = options(__doc__, draws=1000, symbols=256)
    header(["Satellites", "Es/N0, dB", "BER", "10 draws: resolved", "Covered", "30 draws: resolved", "Covered"])
    for satellites, snr_db in POINTS:
        found = [errors_by_symbol(seed, satellites, snr_db, args.symbols) for seed in range(args.draws)]
        errors, predicted, bits = (
            np.array([e.sum() for e, _ in found]),
            np.array([p for _, p in found]),
            64 * args.symbols,
        )
        whole = census(draw(0, snr_db, {"satellites.count": satellites})[0])
        shares = (share for draws in (10, 30) for share in sweep_coverage(errors, predicted, bits, whole, draws))
        row(satellites, snr_db, f"{errors.mean() / bits:.1e}", *("–" if np.isnan(s) else f"{s:.0%}" for s in shares))
    header(["Satellites", "Es/N0, dB", "A run with 1 burst: covered", "3", "10"])
    for satellites, snr_db in ((8, 7), (2, 14), (2, 20)):
        errors = errors_by_symbol(1, satellites, snr_db, 40_000)[0]
        row(satellites, snr_db, *(f"{run_coverage(errors, bursts):.0%}" for bursts in (1, 3, 10)))


if __name__ == "__main__":
    main()
