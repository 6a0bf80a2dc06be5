"""The answer of `size`. Its attributes are the keys of its JSON; docs/sizing.md explains each."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field

from distmud.results.storage import FORMAT_VERSION, Record, read_record

SIZE_FILE = "size.json"


class Trial(Record):
    """One number of terminals, for one receiver at one setting."""

    terminals: int
    draws: int = 0
    packets: int = 0
    bler: float = 1.0
    bler_interval: tuple[float, float] = (0.0, 1.0)
    latency_ms: float = 0.0  # of one carrier, on the share of a core that there is
    latency_ms_by_carriers: list[tuple[int, float]] = Field(default_factory=list)
    cores: float = 0.0  # of one carrier, on the busiest satellite
    isl_share: float = 0.0  # of the busiest link's rate
    isl_bytes_per_symbol: float = 0.0
    goodput_bps: float = 0.0
    fails: str | None = None  # "bler", "latency" or "budget"
    error: str | None = None


class Sizing(Record):
    """One receiver at one setting."""

    settings: dict[str, Any]
    terminals: int  # on one carrier
    carriers: int
    goodput_bps: float  # of all carriers
    limit: str  # of the carriers, "cpu", "isl" or "latency"; or if no terminal is served, the same as the next
    terminals_limit: str
    latency_ms: float | None = None  # with all those carriers
    at_size: Trial  # if no terminal is served, the one that came closest
    reduced: Trial | None  # if no full carrier fits: the most terminals with which one does
    trials: list[Trial]

    def setting(self) -> str:
        """What the search chose, in words."""
        if "satellites.decode_budget" in self.settings:
            return "homes spread over the satellites"
        if "centre.placement" not in self.settings:
            return ""
        request = " on demand" * (self.settings["centre.request"] == "on-demand")
        return f"{self.settings['centre.placement']}, {self.settings['isl.sample_bits']}-bit samples{request}"


class ReceiverSizing(Sizing):
    """The best setting, confirmed by more draws."""

    alternatives: list[Sizing]


class SizeResult(Record):
    """`result.receivers["on-demand"].terminals`."""

    format_version: int = FORMAT_VERSION
    kind: Literal["size"] = "size"
    versions: dict[str, str]
    scenario: dict[str, Any]
    bler: float
    latency_ms: float | None
    cpu_share: float
    recommended: str | None
    tied: list[str] = Field(default_factory=list)  # the receivers that the search cannot tell from the recommended one
    recommendation: str
    receivers: dict[str, ReceiverSizing]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read an answer's JSON file, or the folder that holds it."""
        return read_record(Path(path), cls, SIZE_FILE)
