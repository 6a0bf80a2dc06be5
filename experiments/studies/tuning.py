"""BER, with mean rounds, of the default rules and their neighbours; and how well the LLRs are calibrated."""

import numpy as np

from experiments.common import header, options, row
from experiments.link_level import Case

SYSTEMS = ((8, 4), (4, 6), (2, 11), (2, 20))  # satellites, dB
RULES = [
    ("hybrid", {}),
    *(("hybrid", {"rounds": rounds}) for rounds in (2, 3, 5, 40)),
    *(("hybrid", {"damping": damping}) for damping in (0, 0.2, 0.5)),
    ("hybrid", {"schedule": "flooding"}),
    ("central-ep", {}),
    *(("central-ep", {"rounds": 40, "damping": damping}) for damping in (0.1, 0.5, 0.9)),
]
SIZES = (1, 3, 5, 8)


def main() -> None:
    args = options(__doc__, draws=10, symbols=512)
    # Other seeds than those of the published error rates.
    systems = [[Case(100 + seed, *system, args.symbols) for seed in range(args.draws)] for system in SYSTEMS]
    names = [f"{satellites} satellites, {snr_db} dB" for satellites, snr_db in SYSTEMS]
    header(["Detector", "Options", *names])
    for method, rule in RULES:
        found = [
            [(case.ber(d.symbols), d.rounds) for case in cases for d in [case.detect(method, **rule)]]
            for cases in systems
        ]
        words = ", ".join(f"{key}={value}" for key, value in rule.items()) or "default"
        row(method, words, *("{:.2e} ({:.0f})".format(*np.mean(pairs, axis=0)) for pairs in found))
    header(["Detector", "System", *(f"LLR near {size}" for size in SIZES)])
    for method in ("hybrid", "targets-only", "central-ep", "central-lmmse"):
        for name, cases in zip(names[:3], systems, strict=False):
            llrs = np.concatenate([case.detect(method).bit_llrs for case in cases])
            wrong = (llrs < 0) != (np.concatenate([case.sent for case in cases])[:, :, None] >> np.arange(2)) & 1
            predicted = 1 / (1 + np.exp(np.abs(llrs).astype(float)))
            bins = (np.abs(np.abs(llrs) - size) < 1 for size in SIZES)
            row(method, name, *(f"{wrong[near].sum() / predicted[near].sum():.2f}" for near in bins))


if __name__ == "__main__":
    main()
