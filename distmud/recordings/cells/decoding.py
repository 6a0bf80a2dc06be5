"""A table of cells against its recordings, an occasion at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from distmud.arrays import Array, ComplexArray
from distmud.emulation.setup.blind_views import blind_view
from distmud.errors import InputError, listing, warn
from distmud.radio.tones import tone_points
from distmud.readers.capture_file import Tuning
from distmud.readers.recording import Recording
from distmud.receivers.almanac import Almanac
from distmud.receivers.direct import exchange
from distmud.receivers.packets.finding.receivers import HYBRID
from distmud.receivers.packets.finding.station import BlindStation
from distmud.receivers.view import Job
from distmud.recordings.cells.occasions import Cell, length_s, read_occasions
from distmud.recordings.cells.setting import Search, setting_of
from distmud.recordings.folder import opened
from distmud.recordings.grants.transmissions import warn_left_out
from distmud.results.text import figure
from distmud.scenario.settings import Scenario
from distmud.simd.pool import Pool

_UNPLACED = (math.nan,) * 3
_LONGEST_WINDOW_S = 10.24  # in which replicas are sent


class Found(NamedTuple):
    """One packet."""

    payload: bytes
    start_s: float  # of its first occasion
    latitude_deg: float
    longitude_deg: float
    radius_km: float  # that holds its sender at 95%


def decode_cells(
    source: Path, table: Path, search: Search, tuning: Tuning, on_progress: Callable[[str, float], None]
) -> list[Found]:
    found: list[Found] = []
    earlier: dict[tuple[bytes, frozenset[int]], int] = {}  # replicas have one payload, and one RNTI
    with opened(source) as folder, threadpool_limits(1):
        occasions = read_occasions(table, folder.recording_names())
        names = dict.fromkeys(cell.recording for cells in occasions for cell in cells)
        recordings = {name: folder.recording(name, tuning) for name in names}
        if several := [name for name, recording in recordings.items() if recording.channels > 1]:
            warn(f"Only the first channel of {listing(several)} is used.")
        occasions = _recorded(occasions, recordings)
        for done, cells in enumerate(occasions):
            on_progress("decoding", done / len(occasions))
            almanac, samples = setting_of(cells, [recordings[cell.recording] for cell in cells], search)
            rntis = frozenset(cell.settings.rnti for cell in cells)
            for payload, place in _best_of_both_links(almanac, samples).items():
                packet = Found(payload, cells[0].row.start_s, *place)
                number = earlier.get((payload, rntis))
                if number is None or packet.start_s - found[number].start_s > _LONGEST_WINDOW_S:
                    earlier[payload, rntis] = len(found)
                    found.append(packet)
                elif not (math.isnan(packet.radius_km) or found[number].radius_km <= packet.radius_km):
                    found[number] = packet._replace(start_s=found[number].start_s)
    return found


def arrays_of(found: list[Found]) -> dict[str, Array]:
    sizes = np.array([8 * len(packet.payload) for packet in found], np.int64)
    payloads = np.zeros((len(found), sizes.max(initial=0)), np.uint8)
    for bits, packet, size in zip(payloads, found, sizes, strict=True):
        bits[:size] = np.unpackbits(np.frombuffer(packet.payload, np.uint8))
    figures = {name: np.array([getattr(packet, name) for packet in found], float) for name in Found._fields[1:]}
    return {"payloads": payloads, "payload_bits": sizes} | figures


def lines_of(found: list[Found]) -> Iterator[str]:
    for number, packet in enumerate(found, 1):
        place = f"from {packet.latitude_deg:.4f}°, {packet.longitude_deg:.4f}° ± {figure(packet.radius_km)} km"
        where = "not placed" if math.isnan(packet.radius_km) else place
        yield f"{number}. At {packet.start_s:.4f} s, {where}: {packet.payload.hex()}"


def _recorded(occasions: list[list[Cell]], recordings: dict[str, Recording]) -> list[list[Cell]]:
    """Without the rows that lie wholly outside their recordings."""

    def is_inside(cell: Cell) -> bool:
        recording = recordings[cell.recording].with_gaps()
        return -length_s(cell) < cell.row.start_s < recording.length / (recording.rate_hz or 1e-30)

    outside = [cell for cells in occasions for cell in cells if not is_inside(cell)]
    kept = [own for cells in occasions if (own := list(filter(is_inside, cells)))]
    if not kept:
        raise InputError("No occasion lies within its recording. Give start_s in seconds from the recordings' start.")
    if outside:
        warn_left_out(outside[0].row, len(outside), "lies outside its recording")
    return kept


def _best_of_both_links(almanac: Almanac, samples: ComplexArray) -> dict[bytes, tuple[float, ...]]:
    """A channel emulator may hold each Doppler still. That is tried if an orbit's drift places few packets."""
    places = _decode(almanac, samples)
    placed = sum(not math.isnan(place[0]) for place in places.values())
    if len(samples) == 1 or placed > 0.8 * len(places):
        return places
    still = replace(almanac, tolerances=almanac.tolerances._replace(has_doppler_rate=False))
    others = _decode(still, samples)
    is_better = sum(not math.isnan(place[0]) for place in others.values()) > placed
    return dict.fromkeys(places, _UNPLACED) | others if is_better else dict.fromkeys(others, _UNPLACED) | places


def _decode(almanac: Almanac, samples: ComplexArray) -> dict[bytes, tuple[float, ...]]:
    """Each payload's place."""
    members = tuple(range(len(samples)))
    scenario = Scenario(preset="contention").with_values({"isl.llr_bits": 8})
    view = blind_view(almanac, scenario, tone_points(almanac.frame.bits_per_symbol)[None, :, None], members)
    stations = {index: BlindStation(view, index, HYBRID) for index in members}
    job = Job("hybrid", 0, view.block_symbols, members, tick_s=1.0)
    places: dict[bytes, tuple[float, ...]] = {}
    for reaction in exchange(stations, job, samples, Pool()):
        for delivery in reaction.deliveries:
            payloads = [row.tobytes() for row in delivery.values]
            if delivery.final:
                places = dict.fromkeys(payloads, _UNPLACED) | places
            elif delivery.places is not None:
                places.update(zip(payloads, map(tuple, delivery.places.tolist()), strict=True))
    return places
