"""Every scenario key, with its range, default and meaning. docs/scenario.md is made from this file."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from distmud import limits
from distmud.registry import ALLOCATORS, RECEIVERS
from distmud.scenario import choices
from distmud.scenario.times import parse_time


def _spelt(name: str, options: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: choices.choose(name, value, options))


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[]").split(",") if item.strip()]
    return [value] if isinstance(value, int) and not isinstance(value, bool) else value


def _width(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _time(value: Any) -> Any:
    return parse_time(str(value), "the value") if isinstance(value, str | date) else value


def _once(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


class Derived(float):
    """The value of a key that was left unset. It reads as a number, and is stored as unset."""


def _derivable(default: float) -> WrapValidator:
    def check(value: Any, as_number: Any) -> Any:
        unset = value is None or isinstance(value, Derived) or str(value).lower() == "none"
        return Derived(default) if unset else as_number(value)

    return WrapValidator(check)


Unset = PlainSerializer(lambda value: None if isinstance(value, Derived) else value)
Listed = BeforeValidator(_as_list)
Index = Annotated[int, Field(ge=0)]
Budget = Annotated[int, Field(ge=0, le=10**15)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _none_and_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and kind is not bool:
            raise ValueError("true and false are not values of this key.")
        # TOML has no null, so an optional key is cleared with this word.
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        return value


class Run(Section):
    """What is run, and for how long."""

    seed: int = Field(0, ge=0, lt=2**63, description="Fixes the terminals, channel, bits, noise and ISL losses.")
    symbols: int = Field(
        2048,
        ge=1,
        le=limits.SYMBOLS,
        description="Symbols that each terminal sends (in a pass, at each step).",
    )
    frames: int | None = Field(
        None,
        ge=1,
        le=limits.FRAMES,
        description="With a code: frames of one packet for each sender. Unset: as many as cover run.symbols.",
    )
    detectors: Annotated[
        tuple[Annotated[str, BeforeValidator(lambda name: RECEIVERS.choose(name, "detector"))], ...],
        Listed,
        AfterValidator(_once),
    ] = Field(
        ("hybrid", "targets-only", "central-mpa", "central-ep", "central-lmmse"),
        description=f"The receivers to compare. Options: {', '.join(RECEIVERS.built_in)}, or a plug-in.",
    )
    block_symbols: int | None = Field(
        None,
        ge=1,
        le=limits.BLOCK_SYMBOLS,
        description="Symbols per ISL message, without a code. Unset: a quarter of the run, at most 512.",
    )
    symbol_rate_hz: Annotated[float, Field(ge=1e-3, le=1e11), _derivable(14_000), Unset] = Field(
        Derived(14_000),
        description="Symbols per second in real time. Unset: 14/15 of radio.bandwidth_hz, as with NR's cyclic prefix.",
    )


class Terminals(Section):
    """The ground terminals: drawn evenly over a disc round the site, or read from a file."""

    count: int = Field(32, ge=1, le=limits.USERS, description="K, when there is no file.")
    latitude_deg: float = Field(40.0, ge=-90, le=90, description="The site's latitude, when there is no file.")
    longitude_deg: float = Field(0.0, ge=-180, le=360, description="The site's longitude, east positive.")
    radius_km: float = Field(100.0, ge=0, le=5000, description="The disc's radius.")
    environment: Annotated[choices.Environment, _spelt("environment", choices.Environment)] = Field(
        "suburban", description="The TR 38.811 environment."
    )
    eirp_dbw: float = Field(-7.0, ge=-100, le=100, description="Each terminal's EIRP.")
    beamwidth_deg: float | None = Field(
        None,
        ge=0.01,
        le=180,
        description="The full width at half power of a dish that follows the highest satellite. "
        "Unset: the same gain in all directions.",
    )
    activity: float = Field(1.0, gt=0, le=1, description="The chance that a terminal sends in a frame. Needs a code.")
    frequency_error_ppm: float = Field(
        0.0, ge=0, le=100, description="Each terminal's oscillator error is uniform within ± this."
    )
    file: Path | None = Field(None, description="A CSV of positions. Its centre becomes the site.")
    take: int | None = Field(
        None, ge=1, le=limits.USERS, description="Use this many of the file's rows, going round again if it is shorter."
    )


class Orbits(Section):
    """The constellation: a file of orbits, or else a Walker delta shell."""

    file: Path | None = Field(None, description="TLE or OMM file.")
    name_filter: str = Field("", description="Keep only objects whose name holds this text, in any case.")
    time: Annotated[datetime | None, BeforeValidator(_time)] = Field(
        None, description="The start, in UTC. Unset: the median epoch of the orbits."
    )
    max_age_days: float = Field(
        30.0, gt=0, description="Leave out elements this much further from the time than the median ones."
    )
    keep_debris: bool = Field(False, description="Let debris and rocket bodies take part.")
    altitude_km: Annotated[float, Field(ge=160, le=40_000), _derivable(600), Unset] = Field(
        Derived(600),
        description="The shell's altitude, and the distance that radio.snr_db refers to. "
        "Unset: 600, or with a file the median altitude of the satellites that take part.",
    )
    inclination_deg: float = Field(53.0, ge=0, le=180, description="The shell's inclination.")
    planes: int = Field(24, ge=1, description="The shell's orbital planes.")
    per_plane: int = Field(20, ge=1, description="Satellites in each plane.")
    phasing: int = Field(11, ge=0, le=limits.SHELL_SATELLITES, description="The Walker phasing factor F.")


class Satellites(Section):
    """The satellites that take part."""

    count: int = Field(8, ge=1, le=limits.SATELLITES, description="J: the highest ones above the site are used.")
    load_budget: Budget | tuple[Budget, ...] | None = Field(
        2048, description='Hypotheses per symbol per round: one number, one per satellite, or "none".'
    )
    decode_budget: Budget | tuple[Budget, ...] | None = Field(
        None, description="The most terminals whose home it is: one number, or one per satellite. Unset: any number."
    )
    cpu_share: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The budget as a share of one core in real time. Replaces load_budget, and caps decode_budget.",
    )
    min_elevation_deg: float = Field(10.0, ge=0, le=90, description="A terminal sees no satellite below this.")
    g_over_t_db_k: float = Field(-18.6, ge=-100, le=100, description="The receivers' G/T, on the beam's axis.")
    beamwidth_deg: float | None = Field(
        None,
        ge=0.01,
        le=180,
        description="The beam's full width at half power. Unset: the same gain in all directions.",
    )
    pointing: Annotated[choices.Pointing, _spelt("pointing", choices.Pointing)] = Field(
        "nadir", description="Where the beam's axis points."
    )


class Radio(Section):
    """The link budget."""

    band: Annotated[choices.Band, _spelt("band", choices.Band)] = Field("S", description="The TR 38.811 band.")
    frequency_ghz: float | None = Field(
        None, ge=0.01, le=300, description="The carrier. Unset: 2 in S band, 30 in Ka band."
    )
    bandwidth_hz: float = Field(
        15_000, ge=1, le=1e11, description="The noise bandwidth of one RE, and the spacing of the REs."
    )
    scatter: Annotated[choices.Scatter, _spelt("scatter", choices.Scatter)] = Field(
        "correlated", description="The REs fade together as far as the delay spread lets them, or each alone."
    )
    offsets: Annotated[choices.Offsets, _spelt("kind of offsets", choices.Offsets)] = Field(
        "none", description="All terminals arrive aligned, or each with the delay and Doppler that the orbits give."
    )
    extra_loss_db: float = Field(
        0.0, ge=0, le=200, description="Atmospheric, scintillation, polarisation and other losses."
    )
    snr_db: float | None = Field(
        None,
        ge=-80,
        le=80,
        description="Es/N0 at zenith in free space, on the beams' axes. When set, it replaces the link budget.",
    )


class Waveform(Section):
    """The spreading and the modulation."""

    resources: int = Field(12, ge=1, le=limits.RESOURCES, description="N, the REs, when there is no file.")
    resources_per_user: int = Field(3, ge=1, description="The REs that each terminal occupies.")
    modulation: Annotated[choices.Modulation, _spelt("modulation", choices.Modulation)] = Field(
        "qpsk", description="The Gray-mapped constellation. An SCMA codebook brings its own."
    )
    file: Path | None = Field(None, description="Signatures or an SCMA codebook: CSV, .npy, .npz or .mat.")
    axes: str | None = Field(None, description='The order of that file\'s axes, such as "NMK", if it is ambiguous.')
    variable: str | None = Field(None, description="The name of the array in that file, if several could be it.")


class Coding(Section):
    """The packets."""

    scheme: Annotated[choices.Scheme, _spelt("coding scheme", choices.Scheme)] = Field(
        "none", description="Uncoded symbols, or packets with a CRC and the 5G NR LDPC code."
    )
    payload_bits: int = Field(304, ge=1, description="Of one packet, without its CRC.")
    rate: float = Field(0.5, description="Of the payload and its CRC, from 0.1 to 8/9.")


class Receiver(Section):
    """What the receivers know."""

    offsets: Annotated[choices.Alignment, _spelt("treatment of offsets", choices.Alignment)] = Field(
        "tracked", description="Follow each terminal's delay and frequency, or assume that all are aligned."
    )
    channel: Annotated[choices.ChannelKnowledge, _spelt("channel knowledge", choices.ChannelKnowledge)] = Field(
        "known", description="Given, or estimated from pilots and soft symbols, with the oscillator errors."
    )
    activity: Annotated[choices.ActivityKnowledge, _spelt("activity knowledge", choices.ActivityKnowledge)] = Field(
        "known", description="Who sends in a frame is given, or detected from pilots."
    )


class Allocation(Section):
    """Who detects whom."""

    method: Annotated[str, BeforeValidator(lambda name: ALLOCATORS.choose(name, "method"))] = Field(
        "slm", description=f"How the matching is found. Options: {', '.join(ALLOCATORS.built_in)}, or a plug-in."
    )
    homes: Annotated[choices.Homes, _spelt("method for homes", choices.Homes)] = Field(
        "least-traffic", description="With a code: how each terminal's decoding satellite is chosen."
    )
    satellites_per_user: int | None = Field(
        None,
        ge=0,
        description="At least this many satellites target each user. "
        "Unset: 3, lowered with a warning if fewer than 8 satellites cannot carry it.",
    )
    users_per_satellite: int | None = Field(
        None, ge=0, description="At most this many targets each. Unset: ⌈satellites_per_user · K / J⌉."
    )
    epsilon: float = Field(0.2, ge=0, le=4, description="ε, the share of power that cancellation leaves.")
    model: Annotated[choices.Model, _spelt("model", choices.Model)] = Field(
        "residual", description="The interference model of the sum-rate."
    )
    polish: bool = Field(True, description="End slm with a local search. false: the paper's Algorithm 1 alone.")
    time_limit_s: float = Field(30.0, gt=0, description="The time limit of the exact method.")
    handover_cost: float = Field(
        0.5, ge=0, le=1e6, description="In a pass, the sum-rate (bit) that a new link must gain to be made."
    )
    home_cost: float = Field(
        20.0, ge=0, le=1e9, description="In a pass, the bytes a frame that moving a terminal's home must save."
    )


class Detection(Section):
    """How the detectors iterate."""

    rounds: int | None = Field(
        None,
        ge=1,
        le=limits.ROUNDS,
        description="Rounds of the distributed detectors; with a code, the most. Unset: until converged.",
    )
    central_rounds: int | None = Field(
        None, ge=1, le=limits.ROUNDS, description="The same for the centralized ones but central-lmmse."
    )
    schedule: Annotated[choices.Schedule, _spelt("schedule", choices.Schedule)] = Field(
        "round-robin", description="Satellites take turns, or all work at once."
    )
    damping: float | None = Field(
        None,
        ge=0,
        lt=1,
        description="The share of its last message that a satellite keeps. Unset: tuned values.",
    )

    kernel: Annotated[choices.Kernel, _spelt("kernel", choices.Kernel)] = Field(
        "auto", description="Auto: the quicker kernel on bit LLRs, where it loses nothing. Symbol: never that one."
    )


class Centre(Section):
    """Where and how the centralized receivers work."""

    placement: Annotated[choices.Placement, _spelt("placement", choices.Placement)] = Field(
        "fixed",
        description="On the most central satellite, or on each in turn, block by block, in proportion to its "
        "load budget.",
    )
    request: Annotated[choices.Request, _spelt("request", choices.Request)] = Field(
        "all", description="The centre gets all samples, or asks for those of undecoded terminals' REs."
    )


class Demand(Section):
    """Exchange on demand: of LLRs by on-demand, and of samples by a centre."""

    margin_db: float = Field(
        1.0,
        ge=-10,
        le=20,
        description="Ask for this much more SINR than a packet should need. Higher: more bytes, and less latency.",
    )
    deadline_ms: float = Field(500.0, gt=0, le=1e9, description="Give a packet up this long after its frame.")
    enumerate: bool = Field(False, description="Let on-demand's satellites enumerate their SLM targets.")


class Outage(Section):
    """One link is down, both ways, for a span of emulated time."""

    between: tuple[Index, Index]
    start_s: float = Field(0.0, ge=0)
    end_s: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.between[0] == self.between[1] or (self.end_s is not None and self.end_s <= self.start_s):
            raise ValueError("an outage needs two different satellites, and an end after its start.")
        return self


class Isl(Section):
    """The inter-satellite links."""

    topology: Annotated[choices.Topology, _spelt("topology", choices.Topology)] = Field(
        "mesh", description="Which of the possible links exist."
    )
    max_terminals: int | None = Field(None, ge=0, description="At most this many links on each satellite.")
    max_range_km: float = Field(5000.0, gt=0, description="The longest link.")
    rate_mbps: float = Field(1000.0, ge=1e-6, le=1e9, description="Each link's rate, in each direction.")
    loss: float = Field(0.0, ge=0, le=1, description="The chance that a link loses a message.")
    retries: int = Field(
        0, ge=0, le=100, description="How often a link sends a lost message again, a round trip later."
    )
    queue_mb: float = Field(16.0, ge=0, description="A message is dropped rather than wait behind more than this.")
    timeout_ms: float = Field(
        250.0, ge=0, le=1e9, description="How long a receiver waits beyond the delay of idle links."
    )
    outages: tuple[Outage, ...] = Field(
        (), description="Scheduled outages, such as [{between = [0, 1], start_s = 0.1, end_s = 0.2}]."
    )
    llr_bits: Annotated[Literal[1, 2, 3, 4, 5, 6, 8, 16, 32], BeforeValidator(_width)] = Field(
        5, description="Bits per LLR; 16 and 32 are floats."
    )
    llr_kind: Annotated[choices.LlrKind, _spelt("LLR kind", choices.LlrKind)] = Field(
        "auto",
        description="Without a code: LLRs of bits or of symbols. Auto: bits for QPSK signatures, except at 32 bits "
        "on the symbol kernel.",
    )
    sample_bits: Annotated[Literal[2, 3, 4, 5, 6, 8, 16, 32], BeforeValidator(_width)] = Field(
        8, description="Bits per real sample sent to a centralized detector; 16 and 32 are floats."
    )


class Faults(Section):
    """Failures."""

    kill: Annotated[tuple[Index, ...], Listed, AfterValidator(_once)] = Field(
        (), description="Satellites whose processes are killed in mid-run."
    )
    kill_at: float = Field(0.5, ge=0, lt=1, description="When they are killed, as a share of the run.")
    stall_s: float = Field(20.0, gt=0, description="An actor that answers no ping for this long counts as dead.")


class Timeline(Section):
    """A pass: the run follows the orbits."""

    duration_s: float = Field(0.0, ge=0, le=1e8, description="The length of the pass. 0: one instant.")
    step_s: float = Field(10.0, gt=0, description="The time between snapshots.")
    correlation_s: float = Field(
        30.0, ge=0, description="The time in which shadowing and LOS state decorrelate to 1/e."
    )
