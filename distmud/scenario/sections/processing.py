"""What the receivers know, and how they work."""

from typing import Annotated

from pydantic import (
    BeforeValidator,
    Field,
)

from distmud import limits
from distmud.registry import ALLOCATORS
from distmud.scenario import choices
from distmud.scenario.sections.base import Section, spelt


class Receiver(Section):
    """What the receivers know."""

    offsets: Annotated[choices.Alignment, spelt("treatment of offsets", choices.Alignment)] = Field(
        "tracked", description="Follow each terminal's delay and frequency, or assume that all are aligned."
    )
    channel: Annotated[choices.ChannelKnowledge, spelt("channel knowledge", choices.ChannelKnowledge)] = Field(
        "known", description="Given, or estimated from pilots and soft symbols, with the oscillator errors."
    )
    activity: Annotated[choices.ActivityKnowledge, spelt("activity knowledge", choices.ActivityKnowledge)] = Field(
        "known", description="Who sends in a frame is given, or detected from pilots."
    )
    positions: Annotated[choices.Positions, spelt("knowledge of positions", choices.Positions)] = Field(
        "registered",
        description="Each terminal's place is known to within terminals.position_error_m; or in NB-IoT, not at all.",
    )
    searches: Annotated[choices.Searches, spelt("reach of searches", choices.Searches)] = Field(
        "all-cells",
        description="Under contention, any-satellite and shared-packets look for the pilots of neighbouring cells too; "
        "or only for their own, which is less work.",
    )


class Allocation(Section):
    """Who detects whom."""

    method: Annotated[str, BeforeValidator(lambda name: ALLOCATORS.choose(name, "method"))] = Field(
        "slm", description=f"How the matching is found. Options: {', '.join(ALLOCATORS.built_in)}, or a plug-in."
    )
    gains: Annotated[choices.Gains, spelt("source of gains", choices.Gains)] = Field(
        "given",
        description="Allocate on what the scenario lets the receivers know; or on the satellites' reports, "
        "which need terminals that send every few frames; or let each satellite choose by this frame's pilots.",
    )
    homes: Annotated[choices.Homes, spelt("method for homes", choices.Homes)] = Field(
        "least-traffic", description="With a code: how each terminal's decoding satellite is chosen."
    )
    satellites_per_user: int | None = Field(
        None,
        ge=0,
        description="At least this many satellites target each user. "
        "Unset: 3, lowered with a warning if fewer than 8 satellites cannot carry it; "
        "under a path budget, as many as that allows.",
    )
    users_per_satellite: int | None = Field(
        None, ge=0, description="At most this many targets each. Unset: ⌈satellites_per_user · K / J⌉."
    )
    epsilon: float = Field(0.2, ge=0, le=4, description="ε, the share of power that cancellation leaves.")
    model: Annotated[choices.Model, spelt("model", choices.Model)] = Field(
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
        None,
        ge=1,
        le=limits.ROUNDS,
        description="The same for the centres but central-lmmse; for clusters, in each try.",
    )
    schedule: Annotated[choices.AnySchedule, spelt("schedule", choices.AnySchedule)] = Field(
        "round-robin",
        description="Satellites take turns, or all work at once, or each talks to its neighbours alone. "
        "A path budget, a network and NB-IoT always take the last.",
    )
    damping: float | None = Field(
        None,
        ge=0,
        lt=1,
        description="The share of its last message that a satellite keeps. Unset: tuned values.",
    )

    kernel: Annotated[choices.Kernel, spelt("kernel", choices.Kernel)] = Field(
        "auto", description="Auto: the quicker kernel on bit LLRs, where it loses nothing. Symbol: never that one."
    )


class Centre(Section):
    """Where and how the centralized receivers work."""

    placement: Annotated[choices.Placement, spelt("placement", choices.Placement)] = Field(
        "fixed",
        description="On the most central satellite, or on each in turn, block by block, in proportion to its "
        "load budget.",
    )
    paths: Annotated[choices.CentrePaths, spelt("choice of paths", choices.CentrePaths)] = Field(
        "all", description="On the real link, it follows all paths, or the matched ones and only cancels the others."
    )
    cluster_size: int | None = Field(
        None,
        ge=1,
        le=limits.SATELLITES,
        description="On the real link: about this many satellites to a centre. Unset: one centre for all.",
    )
    shares: Annotated[choices.Shares, spelt("thing to share", choices.Shares)] = Field(
        "packets",
        description="What crosses the clusters' borders: packets, or LLRs too, once a centre is stuck or always.",
    )
    request: Annotated[choices.Request, spelt("request", choices.Request)] = Field(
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
