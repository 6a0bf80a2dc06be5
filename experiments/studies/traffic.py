"""What each wire format costs in SNR, and saves in bytes."""

import numpy as np

from distmud.isl.quantiser import Quantiser
from distmud.isl.samples import message_size
from distmud.isl.wire import Wire
from experiments.common import header, options, row
from experiments.link_level import Case, gap_db

GRID_DB = (4, 5.5, 7, 8)
FORMATS = [("symbol", 32), ("symbol", 16), ("symbol", 8), ("symbol", 5), ("bit", 8), ("bit", 6), ("bit", 5), ("bit", 4)]


def main() -> None:
    args = options(__doc__, draws=50, symbols=512)
    ber, sent = ({form: np.zeros((len(GRID_DB), args.draws)) for form in FORMATS} for _ in range(2))
    for point, seed in np.ndindex(len(GRID_DB), args.draws):
        case = Case(seed, 8, GRID_DB[point], args.symbols)
        for kind, bits in FORMATS:
            outcome = case.over_the_wire(kind, bits)
            size = Wire(kind, Quantiser(bits), 8).size(args.symbols * 32 * (2 if kind == "bit" else 3))
            ber[kind, bits][point, seed] = case.ber(outcome.decisions())
            sent[kind, bits][point, seed] = (8 * outcome.rounds - 1) * size / args.symbols
    raw = 7 * message_size(12, args.symbols, 8) / args.symbols
    header(["LLRs", "Bytes per symbol", "Of float32", "÷ 8-bit samples", "Loss at 1e-2, dB", "Loss at 1e-3, dB"])
    for form in FORMATS:
        size = sent[form].mean()
        losses = (gap_db(GRID_DB, ber[form], [ber[FORMATS[0]]], target) for target in (1e-2, 1e-3))
        row(
            f"{form[0]}, {form[1]} bits",
            f"{size:.0f}",
            f"1/{sent[FORMATS[0]].mean() / size:.1f}",
            f"{size / raw:.1f}",
            *losses,
        )


if __name__ == "__main__":
    main()
