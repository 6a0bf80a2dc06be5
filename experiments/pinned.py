"""Small runs of each preset and receiver, whose figures a test repeats. Run this to store them again.

A turbo loop near its threshold is chaotic: another processor's rounding changes which packets pass, and after how many
rounds. A change of the loss that is far too small to matter does the same. So each figure is stored with its standard
deviation over such *nudges*.
"""

import json
from pathlib import Path

import numpy as np

from distmud import Scenario
from experiments.common import run_here

FILE = Path(__file__).with_suffix(".json")
NUDGES_DB = np.arange(6) * 1e-5
SMALL_DISC = {"terminals": {"area": "disc", "radius_km": 1000, "latitude_deg": 10}}
PACKET_RECEIVERS = "any-satellite", "shared-packets", "hybrid", "on-demand", "central-gmp"
PRESETS = {
    "default": ({"run.symbols": 512}, ("hybrid", "targets-only", "central-ep", "central-lmmse", "best-satellite")),
    "paper-table": ({"run.symbols": 256}, ("hybrid", "targets-only", "central-gmp")),
    "ka-vsat": ({"run.symbols": 256}, ("hybrid", "central-gmp")),
    "ntn-iot": ({"run.frames": 2}, PACKET_RECEIVERS),
    "ntn-shell": (SMALL_DISC | {"terminals.count": 300}, PACKET_RECEIVERS),
    "nb-iot": ({"run.frames": 1}, ("standard", *PACKET_RECEIVERS)),
    "nb-iot-shell": (SMALL_DISC | {"terminals.count": 200}, ("standard", *PACKET_RECEIVERS)),
    "contention": ({"run.frames": 1, "terminals.count": 100}, ("standard", *PACKET_RECEIVERS)),
    "contention-shell": (SMALL_DISC | {"terminals.count": 120}, ("standard", *PACKET_RECEIVERS)),
}


def figures_of(preset: str, nudge_db: float = 0.0) -> dict[str, dict[str, float]]:
    """By receiver: the BLER or else the BER, the multiply-adds of all satellites, and the ISL bytes."""
    values, receivers = PRESETS[preset]
    scenario = Scenario(preset=preset)
    loss_db = scenario.radio.extra_loss_db + nudge_db
    common = {"run.detectors": receivers, "allocation.method": "greedy", "radio.extra_loss_db": loss_db}
    result = run_here(scenario.with_values(values | common))
    return {
        name: {
            "errors": found.ber if found.bler is None else found.bler,
            "work": sum(actor.operations for actor in found.actors),
            "bytes": found.isl_bytes,
        }
        for name, found in result.detectors.items()
    }


def spreads_of(preset: str) -> dict[str, dict[str, dict[str, float]]]:
    """By receiver and figure, over the nudges."""
    runs = [figures_of(preset, nudge_db) for nudge_db in NUDGES_DB.tolist()]
    return {
        name: {figure: _spread([run[name][figure] for run in runs]) for figure in figures}
        for name, figures in runs[0].items()
    }


def _spread(values: list[float]) -> dict[str, float]:
    return {"mean": float(f"{np.mean(values):.4g}"), "deviation": float(f"{np.std(values, ddof=1):.2g}")}


if __name__ == "__main__":
    FILE.write_text(json.dumps({preset: spreads_of(preset) for preset in PRESETS}, indent=1) + "\n")
