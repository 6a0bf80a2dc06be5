"""Our own waveform under the whole shell, with each receiver. Each result is kept in `--out`."""

from experiments.common import options
from experiments.studies.cases import table

SHELL = {"preset": "ntn-shell"}
NO_BUDGET = SHELL | {"satellites.path_budget": None}
ALONE = NO_BUDGET | {"coding.rate": 0.1}
CLUSTERS = SHELL | {"run.detectors": "central-gmp"}
CASES = {
    "hybrid": SHELL | {"run.detectors": "hybrid"},
    "hybrid, no budget": NO_BUDGET | {"run.detectors": "hybrid"},
    "on-demand": SHELL | {"run.detectors": "on-demand"},
    "clusters": CLUSTERS,
    "clusters that share LLRs": CLUSTERS | {"centre.shares": "llrs-always"},
    "shared-packets": ALONE | {"run.detectors": "shared-packets", "detection.rounds": 4},
    "any-satellite": ALONE | {"run.detectors": "any-satellite", "terminals.count": 11_520},
}

if __name__ == "__main__":
    args = options(__doc__, out="out/shell", only="")
    table(CASES, args.out, args.only)
