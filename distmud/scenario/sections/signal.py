"""What the terminals send."""

from pathlib import Path
from typing import Annotated

from pydantic import (
    Field,
)

from distmud import limits
from distmud.scenario import choices
from distmud.scenario.sections.base import Section, spelt


class Waveform(Section):
    """The spreading and the modulation."""

    resources: int = Field(12, ge=1, le=limits.RESOURCES, description="N, the REs, when there is no file.")
    resources_per_user: int = Field(3, ge=1, description="The REs that each terminal occupies.")
    modulation: Annotated[choices.Modulation, spelt("modulation", choices.Modulation)] = Field(
        "qpsk", description="The Gray-mapped constellation. An SCMA codebook brings its own."
    )
    file: Path | None = Field(None, description="Signatures or an SCMA codebook: CSV, .npy, .npz or .mat.")
    axes: str | None = Field(None, description='The order of that file\'s axes, such as "NMK", if it is ambiguous.')
    variable: str | None = Field(None, description="The name of the array in that file, if several could be it.")


class Coding(Section):
    """The packets."""

    scheme: Annotated[choices.Scheme, spelt("coding scheme", choices.Scheme)] = Field(
        "none", description="Uncoded symbols, or packets with a CRC and the 5G NR LDPC code."
    )
    payload_bits: int = Field(304, ge=1, description="Of one packet, without its CRC.")
    rate: float = Field(0.5, description="Of the payload and its CRC, from 0.1 to 8/9.")
