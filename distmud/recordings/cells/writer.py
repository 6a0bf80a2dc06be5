"""A run under contention as an operator would record it: samples on one clock, and a table of cells."""

import csv
import io
from pathlib import Path

import numpy as np

from distmud.emulation.setup.blind_views import almanac_of
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting
from distmud.radio import geometry
from distmud.readers import sigmf
from distmud.readers.grant_file import STATE_COLUMNS
from distmud.receivers.almanac import Almanac
from distmud.recordings.folder import SENT_FILE, stem
from distmud.results.storage import write_atomically, writing

CELLS_FILE = "cells.csv"
_COLUMNS = "recording", "cell_id", "spacing_hz", "mcs", "resource_units", "repetitions", "rnti", "frame", "slot"


def write_cells(setting: Setting, blocks: list[Block], folder: Path) -> None:
    """Each frame is padded with zeros, so that it begins at the same sample of every recording."""
    almanac = almanac_of(setting.scenario, setting.sky)
    rate_hz = almanac.frame.rate_hz
    origins = np.round(-almanac.first_samples_s * rate_hz).astype(int)
    frame_length = almanac.occasions * almanac.occasion_length + int(np.ptp(origins))
    frame_starts = [number * frame_length for number in range(len(blocks))]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / CELLS_FILE).unlink(missing_ok=True)
        for index in setting.members:
            signal = setting.uplink.signal_at(index)
            first = origins.max() - origins[index]
            with (folder / f"{stem(index)}{sigmf.DATA}").open("wb") as stream:
                for block in blocks:
                    samples = signal.samples(block.number, block.symbols)[0]
                    padded = np.pad(samples, (first, frame_length - first - len(samples)))
                    stream.write(padded.astype("<c8").tobytes())
    for index in setting.members:
        about = f"{setting.sky.names[index]}: time samples"
        fields = sigmf.metadata(about, rate_hz, float(almanac.centres_hz[index]), 1, frame_starts)
        write_atomically(folder / f"{stem(index)}{sigmf.META}", fields)
    _write_truth(setting, blocks, folder)

    occasion_starts = np.add.outer(frame_starts, np.arange(almanac.occasions) * almanac.occasion_length)
    starts_s = (occasion_starts.ravel() + origins.max()) / rate_hz
    write_atomically(folder / CELLS_FILE, _table(almanac, setting.members, starts_s.tolist()))


def _write_truth(setting: Setting, blocks: list[Block], folder: Path) -> None:
    frames = [setting.traffic.sent(block.number, block.symbols) for block in blocks]
    senders = np.array([sent.senders for sent in frames])
    payloads = np.unpackbits(np.array([sent.payloads for sent in frames]), axis=2) * senders[:, :, None]
    latitude_deg, longitude_deg = geometry.coordinates_deg(setting.sky.zeniths)
    content = io.BytesIO()
    np.savez_compressed(
        content, senders=senders, payloads=payloads, latitude_deg=latitude_deg, longitude_deg=longitude_deg
    )
    write_atomically(folder / SENT_FILE, content.getvalue())


def _table(almanac: Almanac, members: tuple[int, ...], starts_s: list[float]) -> str:
    """A row gives its satellite's state at the packet's start, and the almanac that in its middle."""
    assert almanac.motions is not None
    frame = almanac.frame
    shape = almanac.formats.shape
    rnti, cell_id, first_frame, first_slot = almanac.identities
    at_start = almanac.motions.later(np.full(len(rnti), -frame.length / frame.rate_hz / 2))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow([*_COLUMNS, "start_s", "frequency_hz", *STATE_COLUMNS])
    for start_s in starts_s:
        for index in members:
            cell = cell_id[index], shape.spacing_hz, *shape.block, shape.repetitions, rnti[index]
            timing = first_frame[index], first_slot[index], start_s, almanac.carriers_hz[index]
            state = *at_start.position_km[index], *at_start.velocity_km_s[index]
            table.writerow([stem(index), *cell, *timing, *state])
    return text.getvalue()
