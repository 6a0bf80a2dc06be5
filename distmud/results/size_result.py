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
    gops: float | None = None  # the same in billions of multiply-adds a second
    isl_share: float = 0.0  # of the busiest link's rate
    isl_mbps: float | None = None  # that a mean satellite sends
    isl_bytes_per_symbol: float = 0.0
    goodput_bps: float = 0.0
    turned_away: float = 0.0  # in NB-IoT, the share of the terminals that get no grant
    downlink_subframes_per_s: float | None = None  # in NB-IoT, that a cell sends for them
    fails: str | None = None  # "bler", "latency", "tones" or "budget"
    error: str | None = None


class Sizing(Record):
    """One receiver at one setting."""

    settings: dict[str, Any]
    terminals: int  # on one carrier
    carriers: int
    goodput_bps: float  # of all carriers
    limit: (
        str  # of the carriers, "cpu", "isl", "downlink" or "latency"; or if no terminal is served, the same as the next
    )
    terminals_limit: str
    latency_ms: float | None = None  # with all those carriers
    at_size: Trial  # if no terminal is served, the one that came closest
    reduced: Trial | None  # a lighter load to run at: the most that fits, or a forecast's with its margin
    trials: list[Trial]

    @property
    def advised(self) -> Trial:
        """The trial of the load to run at."""
        return self.reduced or self.at_size

    def setting(self) -> str:
        """What the search chose, in words."""
        settings = self.settings
        words = []
        if "coding.rate" in settings:
            words.append(f"rate 1/{1 / settings['coding.rate']:.3g}")
        if units := settings.get("nb_iot.resource_units"):
            times = settings.get("nb_iot.repetitions", 1)
            words.append(f"{units} units" + f" sent {times} times" * (times > 1))
        if mcs := settings.get("nb_iot.mcs"):
            words.append(f"MCS {mcs}")
        if spacing_hz := settings.get("nb_iot.spacing_hz"):
            words.append(f"{spacing_hz / 1e3:g} kHz")
        if (count := settings.get("nb_iot.terminals_per_tone", 1)) > 1:
            words.append(f"{count} on a tone")
        if budget := settings.get("satellites.path_budget"):
            words.append(f"{budget:,} paths")
        if size := settings.get("centre.cluster_size"):
            words.append(f"clusters of {size}")
        if settings.get("centre.shares") == "llrs":
            words.append("LLRs across their borders once stuck")
        if settings.get("centre.shares") == "llrs-always":
            words.append("LLRs across their borders")
        if searches := settings.get("receiver.searches"):
            words.append("its own cell alone" if searches == "own-cell" else "its neighbours' cells too")
        if "satellites.decode_budget" in settings:
            words.append("homes spread over the satellites")
        if "centre.placement" in settings:
            words.append(settings["centre.placement"])
        if "centre.request" in settings:
            words.append(
                f"{settings['isl.sample_bits']}-bit samples{' on demand' * (settings['centre.request'] != 'all')}"
            )
        return ", ".join(words)


class ReceiverSizing(Sizing):
    """The best setting, confirmed by more draws."""

    alternatives: list[Sizing]
    packets_per_s: float | None = None  # delivered by each satellite, on one carrier
    devices: float | None = None  # that one carrier of all satellites serves, at `packets_per_day`
    devices_per_km2: float | None = None
    bandwidth_hz: float | None = None  # that one carrier takes
    packets_per_s_per_mhz: float | None = None
    downlink_carriers: int | None = None  # that NB-IoT's grants or acknowledgements for those packets need
    availability: float | None = None  # the share of a day in which a terminal has a satellite in view, on average
    longest_gap_s: float | None = None  # without one, of any terminal that is ever seen
    # These two are always forecasts.
    short_places: dict[str, float] = Field(default_factory=dict)  # with their BLERs
    curve: list[tuple[float, float, float]] = Field(default_factory=list)  # GOP/s, packets_per_s and ISL share


class Baseline(Record):
    """A figure to compare with, in the units of `ReceiverSizing`."""

    packets_per_s: float
    devices: float | None
    devices_per_km2: float | None
    bandwidth_hz: float | None = None
    packets_per_s_per_mhz: float | None = None
    spacing_hz: int | None = None
    reuse_factor: int | None = None
    gops: float | None = None
    isl_mbps: float | None = None
    downlink_carriers: int | None = None


class Place(Record):
    """A row of the terminals' file, or else a point of their area, over a day."""

    name: str
    position_deg: tuple[float, float]
    availability: float
    longest_gap_s: float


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
    headline: str | None = None  # its gist, in one sentence
    warnings: list[str] = Field(default_factory=list)  # what must be read with the headline
    receivers: dict[str, ReceiverSizing]
    forecast: bool = False  # whether the answer comes from the model without waveforms
    unmodelled: list[str] = Field(default_factory=list)  # the receivers that the forecast has no model of
    gops: float | None = None  # a satellite's budget, in place of `cpu_share`
    isl_mbps: float | None = None  # the most that a mean satellite may send
    downlink_carriers: int | None = None  # the most that a satellite has
    packets_per_day: float | None = None
    wait_s: float | None = None  # of a mean device, for a frame that lists it
    unseen_share: float = 0.0  # of the terminals: no satellite sees them, so every figure leaves them out
    unseen_places: dict[str, float] = Field(default_factory=dict)  # with the share of each that is unseen
    places: list[Place] = Field(default_factory=list)
    instants: list[str] = Field(default_factory=list)  # in UTC: those that were emulated, or else forecast
    nb_iot: dict[str, Baseline] = Field(default_factory=dict)  # calculated
    new_device: Baseline | None = None  # beside NB-IoT: the forecast of hybrid on our own waveform
    other_access: Baseline | None = None  # the same by contention, or with grants if the scenario has none

    @property
    def beside(self) -> dict[str, Baseline]:
        """The forecasts that stand beside the receivers, by what they are called."""
        is_granted = self.scenario.get("nb_iot", {}).get("access") != "contention"
        access = "hybrid, by contention" if is_granted else "hybrid, with grants"
        named = {access: self.other_access, "a new device": self.new_device}
        return {name: one for name, one in named.items() if one}

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read an answer's JSON file, or the folder that holds it."""
        return read_record(Path(path), cls, SIZE_FILE)
