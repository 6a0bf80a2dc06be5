"""A run's samples as SigMF, with what a receiver may know and what was sent. docs/formats.md has the layout."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distmud import limits
from distmud.arrays import Array
from distmud.detection.packets.knowledge import Knowledge
from distmud.emulation.setup.experiment import Experiment
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting
from distmud.emulation.setup.traffic import Sent
from distmud.errors import InputError
from distmud.radio.link_budget import carrier_ghz
from distmud.readers import sigmf
from distmud.receivers.view import View
from distmud.recordings.cells.writer import CELLS_FILE, write_cells
from distmud.recordings.folder import INDEX_FILE, KNOWN_FILE, SENT_FILE, stem
from distmud.recordings.run_set import Doubts, RunIndex, Sampling
from distmud.results.storage import require_free, to_json, write_atomically, writing
from distmud.scenario.settings import contends, detects_senders, finds_places, resolved, spacing_hz_of


def folders(experiment: Experiment, folder: Path) -> list[Path]:
    """A pass has one set for each step."""
    steps = experiment.world.steps
    return [folder] if steps == 1 else [folder / f"step-{step:05}" for step in range(steps)]


def require_room(experiment: Experiment, folder: Path, overwrite: bool) -> None:
    if finds_places(experiment.scenario) and not contends(experiment.scenario):
        raise InputError(
            "A recording with grants lists each device's paths, and here those are unknown. "
            'Set receiver.positions = "registered", or nb_iot.access = "contention".'
        )
    entries = (
        experiment.world.codebook.shape[2] * len(experiment.world.terminals) * experiment.scenario.satellites.count
    )
    advice = "Record a smaller area, or leave the recording out."
    limits.require_at_most("A recording's terminals × REs × satellites", entries, limits.CHANNEL_ENTRIES, advice)
    first = folders(experiment, folder)[0]
    names = INDEX_FILE, KNOWN_FILE, SENT_FILE, CELLS_FILE, f"satellite-0{sigmf.DATA}"
    require_free([first / name for name in names], overwrite)


def record(experiment: Experiment, folder: Path) -> None:
    """Any block can be made again alone, so these are the very samples of a run of the same scenario."""
    schedule = experiment.schedule
    write = write_cells if contends(experiment.scenario) else _write_set
    for sky, place in zip(experiment.skies, folders(experiment, folder), strict=True):
        if sky.present:
            setting = replace(experiment.first_setting, sky=sky)
            write(setting, [block for segment in schedule.segments(sky.step) for block in segment], place)


def _write_set(setting: Setting, blocks: list[Block], folder: Path) -> None:
    scenario = setting.scenario
    view = setting.views.whole()
    satellites = range(scenario.satellites.count)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / INDEX_FILE).unlink(missing_ok=True)
        for index in satellites:
            signal = setting.uplink.signal_at(index)
            with (folder / f"{stem(index)}{sigmf.DATA}").open("wb") as stream:
                for block in blocks:
                    stream.write(signal.samples(block.number, block.symbols).T.astype("<c8").tobytes())
    frames = [setting.traffic.sent(block.number, block.symbols) for block in blocks]
    channels = view.sample_shape(blocks[0].symbols)[0]
    starts = np.cumsum([0, *(view.sample_shape(block.symbols)[1] for block in blocks)]).tolist()
    knowledge = view.knowledge
    air = knowledge.air if knowledge else None
    rate_hz = air.fft * spacing_hz_of(scenario) if air else float(scenario.run.symbol_rate_hz)
    for index in satellites:
        about = f"{setting.sky.names[index] or 'No satellite'}: {'time samples' if air else 'one channel for each RE'}"
        fields = sigmf.metadata(about, rate_hz, carrier_ghz(scenario) * 1e9, channels, starts[:-1])
        write_atomically(folder / f"{stem(index)}{sigmf.META}", fields)
    known: dict[str, Any] = {"codebook": view.codebook, "channel": view.channel}
    truth: dict[str, Any] = {"symbols": np.concatenate([_symbols_of(sent, view) for sent in frames])}
    if view.is_high is not None and (view.edges.any(axis=0) & ~view.is_high).any():
        known["is_high"] = view.is_high
    if air:
        known |= {
            "delays": air.delays,
            "dopplers": air.dopplers,
            "doppler_rates": air.doppler_rates,
            "origins": air.origins,
        }
    if (cells := setting.sky.cells) and air and air.tones:
        known |= {"cells": np.stack([cells.serving, cells.subcarrier, cells.slot, cells.rnti, cells.cell_id], axis=1)}
        known |= {"uncorrected_rates": air.tones.uncorrected_rates[:, 0]}
    if knowledge and np.ndim(knowledge.most_delay):
        known |= {"most_delays": knowledge.most_delay, "most_path_drifts": knowledge.most_path_drift}
    if frames[0].payloads is not None:
        pilots = view.pilots(blocks[0].symbols)
        senders = np.array([sent.senders for sent in frames])
        payloads = np.unpackbits(
            np.array([sent.payloads for sent in frames]), axis=2, count=view.coded_framing.payload_bits
        )
        truth |= {"senders": senders, "payloads": payloads * senders[:, :, None]}
        known |= {"pilot_places": pilots.places, "pilots": pilots.of()} if len(pilots.places) else {}
        known |= {} if detects_senders(scenario) else {"senders": senders}
    for name, arrays in ((KNOWN_FILE, known), (SENT_FILE, truth)):
        np.savez_compressed(content := io.BytesIO(), **arrays)
        write_atomically(folder / name, content.getvalue())
    index_ = RunIndex(
        scenario=resolved(scenario),
        data_symbols=[block.symbols for block in blocks],
        sampling=Sampling(fft=air.fft, prefix=air.prefix, spare=air.spare) if air else None,
        doubts=_doubts(knowledge) if knowledge else None,
    )
    write_atomically(folder / INDEX_FILE, to_json(index_.model_dump(mode="json")))


def _symbols_of(sent: Sent, view: View) -> Array:
    """(T, K)."""
    if sent.senders is None or sent.payloads is None:
        return sent.symbols
    users = np.flatnonzero(sent.senders)
    symbols = np.zeros((len(sent.symbols), len(sent.senders)), np.uint8)
    symbols[:, users] = view.coded_framing.symbols_of(users, sent.payloads[users]).T
    return symbols


def _doubts(knowledge: Knowledge) -> Doubts:
    fields = {key: getattr(knowledge, key) for key in Doubts.model_fields}
    return Doubts(**fields | {"most_delay": min(float(np.max(knowledge.most_delay)), 1)})
