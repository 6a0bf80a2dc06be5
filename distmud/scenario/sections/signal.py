"""What the terminals send."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from distmud import limits
from distmud.scenario import choices
from distmud.scenario.sections.base import Section, as_width, spelt


class Waveform(Section):
    """The spreading and the modulation."""

    standard: Annotated[choices.Standard, spelt("standard", choices.Standard)] = Field(
        "spread", description="Our own waveform, which the other keys of this section shape; or NB-IoT's single tone."
    )
    resources: int = Field(12, ge=1, le=limits.RESOURCES, description="N, the REs, when there is no file.")
    resources_per_user: int = Field(3, ge=1, description="The REs that each terminal occupies.")
    modulation: Annotated[choices.Modulation, spelt("modulation", choices.Modulation)] = Field(
        "qpsk", description="The Gray-mapped constellation. An SCMA codebook brings its own."
    )
    file: Path | None = Field(None, description="Signatures or an SCMA codebook: CSV, .npy, .npz or .mat.")
    axes: str | None = Field(None, description='The order of that file\'s axes, such as "NMK", if it is ambiguous.')
    variable: str | None = Field(None, description="The name of the array in that file, if several could be it.")


class NbIot(Section):
    """What the cells grant or broadcast, where waveform.standard is "nb-iot". The MCS is the lowest that will do."""

    spacing_hz: Annotated[Literal[3750, 15_000], BeforeValidator(as_width)] = Field(
        3750, description="Of the tones. It takes the place of radio.bandwidth_hz."
    )
    resource_units: Annotated[Literal[1, 2, 3, 4, 5, 6, 8, 10], BeforeValidator(as_width)] = Field(
        3, description="A packet's length, in units of 32 ms at 3.75 kHz and of 8 ms at 15 kHz."
    )
    repetitions: Annotated[Literal[1, 2, 4, 8, 16, 32, 64, 128], BeforeValidator(as_width)] = Field(
        1, description="How often it is sent."
    )
    access: Annotated[choices.Access, spelt("kind of access", choices.Access)] = Field(
        "granted",
        description="A cell grants each packet its tone. Or each device picks one by lot, and its place is unknown.",
    )
    mcs: int | None = Field(
        None, ge=0, le=10, description='I_MCS, of TS 36.213 §16.5.1.2. "none": the lowest that holds the payload.'
    )
    replicas: int = Field(
        1, ge=1, le=4, description="Under contention: the occasions in which a device sends its packet."
    )
    terminals_per_tone: int = Field(
        1, ge=1, le=4, description="The most that a cell puts on a tone. Each further one starts a slot later."
    )
    segment_ms: Annotated[Literal[8, 16, 32, 64, 128, 256], BeforeValidator(as_width)] = Field(
        128, description="How often a device corrects its timing and Doppler, and so loses its phase."
    )
    timing_error_us: float | None = Field(
        3.16,
        ge=0,
        le=20,
        description='The most that a device\'s timing is off: 97 Ts, by TS 36.133 §7.20A. "none": the limit of NR.',
    )
    camping: Annotated[choices.Camping, spelt("gain to camp by", choices.Camping)] = Field(
        "shadowed",
        description="A device picks its cell by the gain with shadowing, or also by the uplink's fade, "
        "which no real one knows.",
    )
    downlink_dbw_per_mhz: float = Field(
        21.45, ge=-100, le=100, description="A satellite's EIRP density on its beam's axis. Only size uses it."
    )
    noise_figure_db: float = Field(7.0, ge=0, le=100, description="Of a device's receiver. Only size uses it.")


class Coding(Section):
    """The packets."""

    scheme: Annotated[choices.Scheme, spelt("coding scheme", choices.Scheme)] = Field(
        "none", description="Uncoded symbols, or packets with a CRC and the 5G NR LDPC code."
    )
    payload_bits: int = Field(304, ge=1, description="Of one packet, without its CRC.")
    rate: float = Field(0.5, description="Of the payload and its CRC, from 0.1 to 8/9.")
