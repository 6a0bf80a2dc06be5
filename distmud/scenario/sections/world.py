"""The terminals, the satellites and the radio path between them."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from pydantic import (
    BeforeValidator,
    Field,
    WrapValidator,
)

from distmud import limits
from distmud.scenario import choices
from distmud.scenario.sections.base import (
    Budget,
    Derived,
    OrAll,
    Section,
    Unset,
    as_time,
    derivable,
    number_or_all,
    spelt,
)


class Terminals(Section):
    """The ground terminals: drawn evenly over a disc round the site, or read from a file."""

    count: int = Field(
        32, ge=1, le=limits.NETWORK_USERS, description="K, when there is no file, or the file gives populations."
    )
    latitude_deg: float = Field(40.0, ge=-90, le=90, description="The site's latitude, when there is no file.")
    longitude_deg: float = Field(0.0, ge=-180, le=360, description="The site's longitude, east positive.")
    radius_km: float = Field(100.0, ge=0, le=20_000, description="The disc's radius.")
    area: Annotated[choices.Area, spelt("area", choices.Area)] = Field(
        "disc", description="That disc, or all the latitudes that the orbits cover."
    )
    alignment: Annotated[choices.Serving, spelt("alignment", choices.Serving)] = Field(
        "site", description="Each terminal aligns with the site's highest satellite, or with its own highest."
    )
    environment: Annotated[choices.Environment, spelt("environment", choices.Environment)] = Field(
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
    speed_kmh: float = Field(
        0.0, ge=0, le=2000, description="Each moves this fast, on a heading of its own that the receivers do not know."
    )
    position_error_m: float = Field(
        0.0, ge=0, le=1e4, description="The receivers' record of each position is off by this much."
    )
    file: Path | None = Field(
        None, description="Places: CSV, GeoJSON or a GeoNames dump. Their centre becomes the site."
    )
    take: int | None = Field(
        None,
        ge=1,
        le=limits.NETWORK_USERS,
        description="Use this many terminals, drawn from all the file's rows in proportion to their counts.",
    )


class Orbits(Section):
    """The constellation: a file of orbits, or else a Walker shell."""

    file: Path | None = Field(None, description="TLE or OMM file.")
    name_filter: str = Field("", description="Keep only objects whose name holds this text, in any case.")
    time: Annotated[datetime | None, BeforeValidator(as_time)] = Field(
        None, description="The start, in UTC. Unset: the median epoch of the orbits."
    )
    max_age_days: float = Field(
        30.0, gt=0, description="Leave out elements this much further from the time than the median ones."
    )
    keep_debris: bool = Field(False, description="Let debris and rocket bodies take part.")
    altitude_km: Annotated[float, Field(ge=160, le=40_000), derivable(600), Unset] = Field(
        Derived(600),
        description="The shell's altitude, and the distance that radio.snr_db refers to. "
        "Unset: 600, or with a file the median altitude of the satellites that take part.",
    )
    inclination_deg: float = Field(53.0, ge=0, le=180, description="The shell's inclination.")
    pattern: Annotated[choices.Pattern, spelt("pattern", choices.Pattern)] = Field(
        "delta", description="The shell's planes span 360°, or as a star 180°."
    )
    planes: int = Field(24, ge=1, description="The shell's orbital planes.")
    per_plane: int = Field(20, ge=1, description="Satellites in each plane.")
    phasing: int = Field(11, ge=0, le=limits.SHELL_SATELLITES, description="The Walker phasing factor F.")


class Satellites(Section):
    """The satellites that take part."""

    count: Annotated[int, Field(ge=1, le=limits.SATELLITES), WrapValidator(number_or_all), OrAll] = Field(
        8, description='J: so many of the highest above the site. Or "all" that hear a terminal, which makes a network.'
    )
    load_budget: Budget | tuple[Budget, ...] | None = Field(
        2048, description='Hypotheses per symbol per round: one number, one per satellite, or "none".'
    )
    decode_budget: Budget | tuple[Budget, ...] | None = Field(
        None, description="The most terminals whose home it is: one number, or one per satellite. Unset: any number."
    )
    path_budget: Budget | tuple[Budget, ...] | None = Field(
        None,
        description="With a code: the most terminals that it follows. One number, or one per satellite. Unset: all.",
    )
    cpu_share: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The budget as a share of one core in real time. Replaces load_budget, and caps the other two.",
    )
    min_elevation_deg: float = Field(
        10.0, ge=0, le=90, description="A satellite follows no terminal that sees it below this."
    )
    horizon_deg: float | None = Field(
        None, ge=0, le=90, description="It hears them down to this elevation. Unset: min_elevation_deg."
    )
    g_over_t_db_k: float = Field(-18.6, ge=-100, le=100, description="The receivers' G/T, on the beam's axis.")
    beamwidth_deg: float | None = Field(
        None,
        ge=0.01,
        le=180,
        description="The beam's full width at half power. Unset: the same gain in all directions.",
    )
    frequency_error_ppm: float = Field(
        0.0, ge=0, le=1, description="Each satellite's oscillator error is uniform within ± this."
    )
    position_error_m: float = Field(
        0.0, ge=0, le=1e4, description="The receivers' record of each satellite's position is off by this much."
    )
    clock_error_ns: float = Field(
        0.0, ge=0, le=1e5, description="Each satellite's clock error is uniform within ± this."
    )
    pointing: Annotated[choices.Pointing, spelt("pointing", choices.Pointing)] = Field(
        "nadir", description="Where the beam's axis points."
    )


class Radio(Section):
    """The link budget."""

    band: Annotated[choices.Band, spelt("band", choices.Band)] = Field("S", description="The TR 38.811 band.")
    frequency_ghz: float | None = Field(
        None, ge=0.01, le=300, description="The carrier. Unset: 2 in S band, 30 in Ka band."
    )
    bandwidth_hz: float = Field(
        15_000, ge=1, le=1e11, description="The noise bandwidth of one RE, and the spacing of the REs."
    )
    scatter: Annotated[choices.Scatter, spelt("scatter", choices.Scatter)] = Field(
        "correlated", description="The REs fade together as far as the delay spread lets them, or each alone."
    )
    offsets: Annotated[choices.Offsets, spelt("kind of offsets", choices.Offsets)] = Field(
        "none", description="All terminals arrive aligned, or each with the delay and Doppler that the orbits give."
    )
    adjacent_carriers: Annotated[choices.Adjacent, spelt("state of the carriers", choices.Adjacent)] = Field(
        "silent",
        description="Loaded: frequencies wrap round the sample rate, which stands for equally busy neighbours.",
    )
    doppler_rate: bool = Field(
        True, description="With offsets: let the Doppler change within a frame, as the orbits give."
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
