"""The named options, and how a user's spelling is matched to them."""

import re
from typing import Any, Literal, get_args

from distmud.errors import InputError, suggest

Method = Literal["slm", "greedy", "greedy-uncapped", "round-robin", "local-search", "exact"]
Model = Literal["residual", "printed"]
Detector = Literal["hybrid", "targets-only", "central-mpa", "central-ep", "central-lmmse"]
Schedule = Literal["round-robin", "flooding"]
Environment = Literal["dense-urban", "urban", "suburban", "rural"]
Band = Literal["S", "Ka"]
Modulation = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
Scatter = Literal["correlated", "independent"]
Topology = Literal["mesh", "ring"]
LlrKind = Literal["auto", "bit", "symbol"]


def plain(word: str) -> str:
    """A word without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", word.casefold())


def choose(name: str, value: object, options: Any) -> Any:
    """The member of the Literal type `options` that `value` spells."""
    known: tuple[str, ...] = get_args(options)
    for option in known:
        if isinstance(value, str) and plain(value) == plain(option):
            return option
    raise InputError(f"{value!r} is not a known {name}. {suggest(str(value), known)}")


def is_central(detector: str) -> bool:
    return detector.startswith("central-")
