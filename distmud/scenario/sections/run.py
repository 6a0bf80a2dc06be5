"""The length of a run, and what happens during it."""

from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
)

from distmud import limits
from distmud.registry import RECEIVERS
from distmud.scenario.sections.base import Derived, Index, Listed, Section, Unset, derivable, each_once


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
        AfterValidator(each_once),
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
    symbol_rate_hz: Annotated[float, Field(ge=1e-3, le=1e11), derivable(14_000), Unset] = Field(
        Derived(14_000),
        description="Symbols per second in real time. Unset: 14/15 of radio.bandwidth_hz, as with NR's cyclic prefix.",
    )


class Faults(Section):
    """Failures."""

    kill: Annotated[tuple[Index, ...], Listed, AfterValidator(each_once)] = Field(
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
