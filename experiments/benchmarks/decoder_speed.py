"""The LDPC decoder at ten full iterations on one thread, and its distance from the published curves.

For the row of Sionna: pip install torch==2.13.0, then pip install sionna-no-rt
"""

import importlib.util

import numpy as np
from threadpoolctl import threadpool_limits

from distmud import NrLdpc
from experiments.common import fastest, header, row


def noisy(code: NrLdpc, ebn0_db: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    generator = np.random.default_rng(0)
    bits = generator.integers(2, size=(count, code.k), dtype=np.uint8)
    mean = 4 * code.k / code.n * 10 ** (ebn0_db / 10)
    noise = generator.standard_normal((count, code.n), np.float32) * np.float32((2 * mean) ** 0.5)
    return bits, noise + np.where(code.encode(bits), np.float32(-mean), np.float32(mean))


def sionna_mbps(code: NrLdpc, llrs: np.ndarray) -> float:
    """At its quickest check rule and batch."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    rates = []
    for rule in ("boxplus-phi", "boxplus", "minsum"):
        decoder = LDPC5GDecoder(LDPC5GEncoder(code.k, code.n), num_iter=10, cn_update=rule)
        with torch.no_grad():
            rates += [batch * code.k / fastest(decoder, torch.tensor(-llrs[:batch])) / 1e6 for batch in (32, 128, 512)]
    return max(rates)


def main() -> None:
    threadpool_limits(1)
    header(
        ["k", "Mb/s, 4,096 packets", "Mb/s, 32 packets", "Mb/s with early stopping, at 3 dB", "Sionna, Mb/s", "Ratio"]
    )
    for k in (64, 256, 1000, 8448):
        code = NrLdpc(k, 2 * k)
        llrs = noisy(code, 3, 4096)[1]
        many, few = (
            n * k / fastest(code.decode, llrs[:n], 10, False, tries=tries) / 1e6 for n, tries in ((4096, 5), (32, 50))
        )
        rival = sionna_mbps(code, llrs) if k == 256 and importlib.util.find_spec("sionna") else None
        against = (f"{rival:.2f}", f"{many / rival:.0f}") if rival else ("", "")
        row(k, f"{many:.0f}", f"{few:.0f}", f"{4096 * k / fastest(code.decode, llrs) / 1e6:.0f}", *against)
    header(["k", "Eb/N0 for a BLER of 1e-2, dB"])
    for k in (64, 256, 500, 1000):
        code, grid = NrLdpc(k, 2 * k), 0.7 + 19 / k**0.5 + np.array([-0.3, 0, 0.3, 0.6, 0.9])
        blers = [
            (code.decode(llrs) != bits).any(axis=1).mean() for bits, llrs in (noisy(code, at, 30_000) for at in grid)
        ]
        row(k, f"{np.interp(2, -np.log10(np.maximum(blers, 1e-9)), grid, np.nan, np.nan):.2f}")


if __name__ == "__main__":
    main()
