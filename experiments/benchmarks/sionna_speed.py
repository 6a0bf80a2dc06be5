"""In-process hybrid against Sionna's EP detector, on the same samples and one thread.

Needs: pip install torch==2.13.0, then pip install sionna-no-rt
"""

import numpy as np
import torch
from sionna.phy.mimo import EPDetector
from threadpoolctl import threadpool_limits

from experiments.common import fastest, header, options, row
from experiments.link_level import Case

BATCH = 64


def sionna(case: Case, iterations: int, beta: float) -> np.ndarray:
    # Sionna's QPSK has our bit order, so symbol 0 gives the signatures.
    signatures = case.codebook[:, 0] * np.exp(-0.25j * np.pi)
    matrix = (case.channel * signatures.T[:, :, None]).transpose(2, 0, 1).reshape(-1, len(signatures))
    channel, noise = torch.tensor(matrix, dtype=torch.complex64), torch.eye(len(matrix), dtype=torch.complex64)
    detector = EPDetector("bit", 2, hard_out=True, l=iterations, beta=beta)
    with torch.no_grad():
        bits = [
            detector(batch, channel.expand(len(batch), -1, -1), noise.expand(len(batch), -1, -1))
            for batch in torch.tensor(case.received.reshape(len(matrix), -1).T).split(BATCH)
        ]
    return torch.cat(bits).numpy().astype(np.uint8) @ np.array([1, 2], np.uint8)


def main() -> None:
    args = options(__doc__, draws=4, symbols=512, snr_db=5.0)
    torch.set_num_threads(1)
    threadpool_limits(1)
    cases = [Case(seed, 8, args.snr_db, args.symbols) for seed in range(args.draws)]
    detectors = {
        "hybrid": lambda case: case.detect("hybrid").symbols,
        "hybrid, no targets": lambda case: case.detect("hybrid", targets=False).symbols,
        "central-ep": lambda case: case.detect("central-ep").symbols,
        "Sionna, its default 10 iterations": lambda case: sionna(case, 10, 0.9),
        **{
            f"Sionna, {count} iterations at β = 0.1": lambda case, count=count: sionna(case, count, 0.1)
            for count in (2, 3, 4)
        },
    }
    header(["Detector", "BER", "µs per symbol", "÷ hybrid"])
    seconds = {}
    for name, detector in detectors.items():
        ber = np.mean([case.ber(detector(case)) for case in cases])
        seconds[name] = np.mean([fastest(detector, case, tries=2) for case in cases]) / args.symbols
        row(name, f"{ber:.2e}", f"{seconds[name] * 1e6:.0f}", f"{seconds[name] / seconds['hybrid']:.1f}")


if __name__ == "__main__":
    main()
