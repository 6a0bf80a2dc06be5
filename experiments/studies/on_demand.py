"""What asking on demand costs and saves, beside each rival, and what the homes and the matching add."""

import numpy as np

from experiments.common import header, mean_and_margin, options, row
from experiments.packet_runs import Runs, centre, on_demand, one_run

FULL = {
    "hybrid": {"run.detectors": "hybrid", "satellites.decode_budget": 8},
    "central-gmp, 8 bits": centre(8),
    "central-gmp, 2 bits": centre(2),
    "central-gmp, 2 bits, rotating": centre(2, placement="rotating"),
    **{
        f"Samples on demand, 3 bits, margin {margin} dB": centre(3, "on-demand", margin_db=margin) for margin in (1, -1)
    },
    "The same at 1 dB, rotating": centre(3, "on-demand", "rotating"),
    **{f"on-demand, margin {margin} dB": on_demand(margin) for margin in (1, 0, -1)},
    "on-demand, no budget, margin -1 dB": on_demand(-1, None),
    "on-demand, strongest homes": on_demand() | {"allocation.homes": "strongest"},
    "on-demand, round-robin homes": on_demand() | {"allocation.homes": "round-robin"},
    "on-demand, enumerating its targets": on_demand() | {"demand.enumerate": True},
    "The same at margin -1 dB": on_demand(-1) | {"demand.enumerate": True},
}
SPORADIC = {
    **{f"on-demand, margin {margin} dB": on_demand(margin, None) for margin in (1, -1)},
    **{
        f"Samples on demand, {bits} bits, margin {margin} dB": centre(bits, "on-demand", margin_db=margin)
        for bits, margin in ((3, 1), (3, -1), (2, -1), (2, -2))
    },
}


def table(rows: dict, common: dict, draws: int, frames: int) -> None:
    """The settings take turns draw by draw, so that a busy machine slows all alike."""
    found = {label: Runs({}, 0, 0) for label in rows}
    for seed in range(draws):
        for label, values in rows.items():
            found[label].results.append(one_run(values | common | {"run.seed": seed, "run.frames": frames}))
    header(["Receiver", "BLER", "ISL bytes", "Predicted", "Busiest CPU, µs", "Latency, ms", "99th percentile"])
    for label, runs in found.items():
        name = rows[label]["run.detectors"]
        predicted = np.mean([(result.allocation.predicted_report_bytes or 0) / 320 for result in runs.results])
        late = runs.each(name, lambda d: d.latency_with_compute_ms.p99)
        row(
            label,
            f"{runs.bler(name):.1e}" if runs.bler(name) else 0,
            mean_and_margin(runs.bytes(name), digits=1),
            f"{predicted:.1f}" if name == "on-demand" else "",
            *(f"{figures.mean():.1f}" for figures in (runs.cpu_us(name), runs.latency_ms(name), late)),
        )


if __name__ == "__main__":
    args = options(__doc__, draws=50, frames=8)
    table(FULL, {}, args.draws, args.frames)
    table(SPORADIC, {"terminals.activity": 0.25, "radio.snr_db": 4}, args.draws, args.frames)
