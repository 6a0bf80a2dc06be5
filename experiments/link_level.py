"""Channel draws with their samples, and gaps in dB between error-rate curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distmud import Scenario, detect
from distmud.detection.symbols.graph import heard
from distmud.emulation.planning.plan import make_plan
from distmud.errors import collected_warnings
from distmud.radio.transmitter import Transmitter
from distmud.receivers.symbols.distributed import Hybrid
from distmud.receivers.view import View
from distmud.simd.pool import Pool
from experiments.common import draw


class Case:
    """One draw of the default scenario, with the matching of `local-search` unless `values` names a method."""

    def __init__(self, seed: int, satellites: int, snr_db: float | None, symbols: int, **values: Any) -> None:
        settings = {"satellites.count": satellites, "allocation.method": "local-search"} | values
        world, sky = draw(seed, snr_db, settings)
        self.codebook, self.channel = world.codebook, sky.channel
        self.plan = make_plan(world.scenario, sky.gains(self.codebook), self.codebook.shape[1], range(satellites))
        self.sent, self.received, self.bound = Transmitter(self.codebook, self.channel, seed).block(0, symbols)

    def ber(self, decisions: np.ndarray) -> float:
        return float(np.bitwise_count(decisions ^ self.sent).mean() / np.log2(self.codebook.shape[1]))

    def detect(self, method: str, *, targets: bool = True, **options: Any) -> Any:
        arrays = self.received.T, self.channel, self.codebook
        with collected_warnings():  # two satellites cannot target every user
            return detect(*arrays, noise_variance=1, method=method, matching=self.plan.matching & targets, **options)

    def over_the_wire(self, kind: str, bits: int) -> Any:
        """hybrid's outcome with quantised LLRs."""
        edges, satellites = heard(self.codebook, self.channel), tuple(range(self.channel.shape[2]))
        scenario, budgets = Scenario(isl={"llr_kind": kind, "llr_bits": bits}), (None,) * len(satellites)
        view = View(scenario, self.codebook, self.channel, edges, self.plan.matching, budgets, (satellites,))
        return Hybrid("hybrid", view).in_process().detect(self.received, Pool())


def needed_snr_db(snrs_db: Sequence[float], ber: np.ndarray, target: float) -> float:
    """Where the mean of (SNRs, draws) error rates crosses `target`, linear in log BER; NaN if it does not."""
    curve = -np.log10(ber.mean(axis=1).clip(1e-12))
    return float(np.interp(-np.log10(target), np.maximum.accumulate(curve), snrs_db, left=np.nan, right=np.nan))


def gap_db(snrs_db: Sequence[float], ber: np.ndarray, rivals: Sequence[np.ndarray], target: float) -> str:
    """The SNR needed beyond the best rival's, with a 95% interval from resampling the draws in pairs."""

    def gap(draws: np.ndarray) -> float:
        best = np.fmin.reduce([needed_snr_db(snrs_db, rival[:, draws], target) for rival in rivals])
        return needed_snr_db(snrs_db, ber[:, draws], target) - best

    count = ber.shape[1]
    if np.isnan(whole := gap(np.arange(count))):
        return "off the grid"
    low, high = np.nanpercentile(
        [gap(draws) for draws in np.random.default_rng(0).integers(count, size=(1000, count))], [2.5, 97.5]
    )
    return f"{whole:.2f} ({low:.2f} to {high:.2f})"
