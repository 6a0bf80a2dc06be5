"""The inter-satellite links."""

from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from distmud.scenario import choices
from distmud.scenario.sections.base import Index, Section, as_width, spelt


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

    topology: Annotated[choices.Topology, spelt("topology", choices.Topology)] = Field(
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
    llr_bits: Annotated[Literal[1, 2, 3, 4, 5, 6, 8, 16, 32], BeforeValidator(as_width)] = Field(
        5, description="Bits per LLR; 16 and 32 are floats."
    )
    llr_kind: Annotated[choices.LlrKind, spelt("LLR kind", choices.LlrKind)] = Field(
        "auto",
        description="Without a code: LLRs of bits or of symbols. Auto: bits for QPSK signatures, except at 32 bits "
        "on the symbol kernel.",
    )
    sample_bits: Annotated[Literal[2, 3, 4, 5, 6, 8, 16, 32], BeforeValidator(as_width)] = Field(
        8, description="Bits per real sample sent to a centralized detector; 16 and 32 are floats."
    )
