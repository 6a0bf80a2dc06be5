"""The named options, and how a user's spelling is matched to them."""

from typing import Any, Literal, get_args

from distmud.errors import InputError, plain, suggest

Engine = Literal["ray", "local"]
Model = Literal["residual", "printed"]
Schedule = Literal["round-robin", "flooding"]
AnySchedule = Literal["round-robin", "flooding", "local"]
Environment = Literal["dense-urban", "urban", "suburban", "rural"]
Band = Literal["S", "Ka"]
Modulation = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
Scatter = Literal["correlated", "independent"]
Kernel = Literal["auto", "symbol"]
Placement = Literal["fixed", "rotating"]
Request = Literal["all", "on-demand"]
Scheme = Literal["none", "nr-ldpc"]
Homes = Literal["least-traffic", "strongest", "round-robin"]
Offsets = Literal["none", "geometry"]
Alignment = Literal["tracked", "ignored"]
CentrePaths = Literal["all", "matched"]
Shares = Literal["packets", "llrs", "llrs-always"]
Pattern = Literal["delta", "star"]
Area = Literal["disc", "global"]
Serving = Literal["site", "serving"]
Adjacent = Literal["silent", "loaded"]
Gains = Literal["given", "measured", "pilots"]
Standard = Literal["spread", "nb-iot"]
Positions = Literal["registered", "unknown"]
Searches = Literal["all-cells", "own-cell"]
Access = Literal["granted", "contention"]
Camping = Literal["shadowed", "faded"]
ChannelKnowledge = Literal["known", "estimated"]
ActivityKnowledge = Literal["known", "detected"]
Pointing = Literal["nadir", "site"]
Topology = Literal["mesh", "ring", "grid"]
LlrKind = Literal["auto", "bit", "symbol"]


def choose(name: str, value: object, options: Any) -> Any:
    """The member of the Literal type `options` that `value` spells."""
    known: tuple[str, ...] = get_args(options)
    for option in known:
        if isinstance(value, str) and plain(value) == plain(option):
            return option
    raise InputError(f"{value!r} is not a known {name}. {suggest(str(value), known)}")
