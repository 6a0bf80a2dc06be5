"""A set that `distmud run --record` wrote. Its index holds the scenario, and its times are in samples."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from distmud import limits
from distmud.coding.npusch_framing import Identities
from distmud.detection.packets.knowledge import Knowledge
from distmud.emulation.setup.traffic import granted_link
from distmud.errors import InputError
from distmud.radio.offsets import Air, Tones
from distmud.radio.waveforms import tone_frame, waveform_of
from distmud.receivers.view import View, over_perfect_links
from distmud.recordings.folder import INDEX_FILE, KNOWN_FILE
from distmud.recordings.known import KnownArrays, Link, Options, agreed
from distmud.results.storage import FORMAT_VERSION, Record
from distmud.scenario.nb_iot import tone_hz
from distmud.scenario.settings import Scenario, coded, detects_senders, has_pilots, with_satellites

_ARRAYS = (
    "codebook, channel, and where the scenario has them senders, pilots, pilot_places, delays, dopplers, "
    "doppler_rates, origins, most_delays, most_path_drifts, is_high, cells and uncorrected_rates"
)


class Sampling(Record):
    """In samples."""

    fft: int = Field(ge=1, le=10 * limits.RESOURCES)
    prefix: int = Field(ge=0, le=limits.RESOURCES)
    spare: int = Field(ge=0)


class Doubts(Record):
    """The stored names of the fields of `Knowledge`. Bounds by path are arrays in known.npz, where they differ."""

    estimated: bool
    activity: float | None = Field(gt=0, le=1)
    most_drift: float = Field(ge=0, le=np.pi)
    most_delay: float = Field(ge=0, le=1)
    flatness: float = Field(ge=0, le=1)
    most_satellite_drift: float = Field(0.0, ge=0, le=np.pi)


class RunIndex(Record):
    """recording.json."""

    format_version: int = FORMAT_VERSION
    kind: Literal["recording"] = "recording"
    scenario: dict[str, Any]
    data_symbols: list[int] = Field(min_length=1)  # of each frame
    sampling: Sampling | None
    doubts: Doubts | None


def run_link(index: RunIndex, known: KnownArrays, options: Options, folder: Path) -> Link:
    stored = {name: section for name, section in index.scenario.items() if name != "allocation"}
    scenario = Scenario(**stored | {"run": {}, "timeline": {}, "faults": {}})
    agreed("--code", options.code, "coding.scheme", scenario.coding.scheme)
    agreed("--payload-bits", options.payload_bits, "coding.payload_bits", scenario.coding.payload_bits)
    agreed("--rate", options.rate, "coding.rate", scenario.coding.rate)

    channel = known.take("channel", resources=None, terminals=None, satellites=scenario.satellites.count or None)
    channel = channel.astype(complex)
    resources, users, satellites = channel.shape
    scenario = scenario if scenario.satellites.count else with_satellites(scenario, satellites)
    codebook = known.take_codebook(users, options, scenario.waveform.modulation)
    if codebook.shape[2] != resources:
        raise InputError(f"The codebook has {codebook.shape[2]} REs, but the set has {resources}. Give its own.")
    senders = known.take_senders(users) if coded(scenario) else None
    if senders is None and coded(scenario) and not detects_senders(scenario):
        known.take("senders", frames=len(index.data_symbols), terminals=users)

    air = _air(index.sampling, known, users, satellites) if index.sampling else None
    knowledge = _knowledge(index.doubts, air, known, users, satellites) if index.doubts else None
    view = over_perfect_links(scenario, codebook, channel, knowledge)
    if "is_high" in known:
        view = replace(view, is_high=known.take("is_high", terminals=users, satellites=satellites) != 0)
    if waveform_of(scenario).has_cells:
        view = _with_cells(view, known)
    _require_agreement(folder, index, view)
    if has_pilots(scenario):
        view = replace(view, given_pilots=known.take_pilots(view.pilots(index.data_symbols[0])))
    if knowledge and senders is not None and not view.tones:
        view = replace(view, knowledge=knowledge._replace(activity=None))
    known.require_all_taken(_ARRAYS)
    return Link(view, index.data_symbols, senders, unit_noise=True, skipped=[0] * satellites)


def _with_cells(view: View, known: KnownArrays) -> View:
    """The grants of NB-IoT."""
    users = len(view.codebook)
    columns = known.take_real("cells", terminals=users, columns=5).astype(np.int64).T
    serving, subcarrier, slot, rnti, cell_id = columns
    rates = known.take_real("uncorrected_rates", terminals=users)
    if not (view.knowledge and view.knowledge.air) or columns[1:].min() < 0 or columns.max() >= 2**16:
        raise InputError("A set of NB-IoT needs sampling, doubts, and cells that hold grants. Record it again.")
    air = view.knowledge.air
    frame = tone_frame(view.scenario, air.fft)
    tones = Tones(frame, tone_hz(frame.spacing_hz, subcarrier)[:, None] / frame.rate_hz, rates[:, None])
    framing, pilots = granted_link(view.scenario, Identities(rnti, cell_id, np.zeros_like(slot), slot))
    knowledge = view.knowledge._replace(air=air._replace(tones=tones))
    return replace(view, knowledge=knowledge, code=framing, given_pilots=pilots, serving=serving)


def _air(sampling: Sampling, known: KnownArrays, users: int, satellites: int) -> Air:
    delays = known.take_real("delays", terminals=users, satellites=satellites)
    dopplers = known.take_real("dopplers", terminals=users, satellites=satellites)
    origins = known.take("origins", satellites=satellites) if "origins" in known else np.zeros(satellites, int)
    rates = known.take_by_path("doppler_rates", users, satellites, 0.0)
    return Air(sampling.fft, sampling.prefix, sampling.spare, origins, delays, dopplers, rates)


def _knowledge(doubts: Doubts, air: Air | None, known: KnownArrays, users: int, satellites: int) -> Knowledge:
    knowledge = Knowledge(air, **doubts.model_dump(include=set(Knowledge._fields)))
    return knowledge._replace(
        most_delay=known.take_by_path("most_delays", users, satellites, doubts.most_delay).clip(0, 1),
        most_path_drift=known.take_by_path("most_path_drifts", users, satellites, 0.0).clip(0, np.pi),
    )


def _require_agreement(folder: Path, index: RunIndex, view: View) -> None:
    """The kernels trust these sizes."""
    knowledge = view.knowledge
    air = knowledge.air if knowledge else None
    sizes = set(index.data_symbols)
    needs_pilots = bool(knowledge and (knowledge.estimated or knowledge.acquires))
    if coded(view.scenario):
        sizes_fit = sizes == {view.coded_framing.symbols}
    else:
        sizes_fit = min(sizes) > 0 and max(sizes) <= limits.BLOCK_SYMBOLS
    checks = {
        "data_symbols does not fit the code and the codebook": sizes_fit,
        "doubts does not fit the scenario's receiver": has_pilots(view.scenario) == needs_pilots,
        "sampling needs doubts": bool(air) == bool(index.sampling),
        "delays must lie from 0 to sampling.spare": not air or 0 <= air.delays.min() <= air.delays.max() <= air.spare,
        f"channel is above {limits.SNR_DB} dB": np.abs(view.channel).max() <= 10 ** (limits.SNR_DB / 20),
    }
    for fault in (fault for fault, sound in checks.items() if not sound):
        raise InputError(f"{INDEX_FILE} and {KNOWN_FILE} in {folder} do not fit each other: {fault}. Mend them.")
