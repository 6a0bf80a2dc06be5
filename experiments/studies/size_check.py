"""An answer of `distmud size` against full runs on fresh seeds, at each size and a fifth above it."""

import math

from distmud import Scenario, SizeResult
from experiments.common import header, options, row, run_here

if __name__ == "__main__":
    args = options(__doc__, folder="out/size", draws=8)
    answer = SizeResult.load(args.folder)
    header(["Receiver", "Terminals", "BLER", "A fifth more", "BLER"])
    for name, sizing in answer.receivers.items():
        cells = []
        for count in (sizing.at_size.terminals, math.ceil(1.2 * sizing.at_size.terminals)):
            scaled = {
                key: math.ceil(value * count / sizing.at_size.terminals)
                for key, value in sizing.settings.items()
                if key.endswith(("count", "take", "_budget")) and value
            }
            values = sizing.settings | scaled | {"run.detectors": [name], "run.frames": min(3 + 400 // count, 50)}
            scenario = Scenario(**answer.scenario).with_values(values)
            found = [
                run_here(scenario.with_values({"run.seed": 1000 + seed})).detectors[name] for seed in range(args.draws)
            ]
            cells += [count, f"{sum(one.packet_errors for one in found) / sum(one.packets for one in found):.3f}"]
        row(name, *cells)
