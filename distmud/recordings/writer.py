"""A run's samples as SigMF, with what a receiver may know and what was sent. docs/formats.md has the layout."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from distmud.detection.packets.knowledge import Knowledge
from distmud.emulation.preflight import Preflight
from distmud.emulation.schedule import Block
from distmud.emulation.setting import Setting
from distmud.emulation.tally import Tally
from distmud.errors import InputError
from distmud.radio.link_budget import carrier_ghz
from distmud.radio.snapshot import Snapshot
from distmud.readers import sigmf
from distmud.recordings.folder import INDEX_FILE, KNOWN_FILE, SENT_FILE, stem
from distmud.recordings.run_set import Doubts, RunIndex, Sampling
from distmud.results.storage import require_free, to_json, write_atomically, writing
from distmud.scenario.settings import is_network, resolved


def folders(preflight: Preflight, folder: Path) -> list[Path]:
    """A pass has one set for each step."""
    steps = preflight.world.steps
    return [folder] if steps == 1 else [folder / f"step-{step:05}" for step in range(steps)]


def require_room(preflight: Preflight, folder: Path, overwrite: bool) -> None:
    if is_network(preflight.scenario):
        raise InputError("A recording holds one site. Give satellites.count a number, or leave the recording out.")
    first = folders(preflight, folder)[0]
    require_free([first / name for name in (INDEX_FILE, KNOWN_FILE, SENT_FILE, f"satellite-0{sigmf.DATA}")], overwrite)


def record(preflight: Preflight, folder: Path) -> None:
    """Any block can be made again alone, so these are the very samples of a run of the same scenario."""
    schedule = preflight.schedule
    for snapshot, place in zip(preflight.snapshots, folders(preflight, folder), strict=True):
        members = tuple(index for index, name in enumerate(snapshot.objects) if name >= 0)
        assert isinstance(snapshot, Snapshot)
        if members:
            setting = Setting(preflight.scenario, preflight.world.codebook, snapshot, members, schedule.block_symbols)
            _write_set(setting, [block for segment in schedule.segments(snapshot.step) for block in segment], place)


def _write_set(setting: Setting, blocks: list[Block], folder: Path) -> None:
    scenario = setting.scenario
    view = setting.view(None)
    sender = setting.sender(view)
    satellites = range(scenario.satellites.count)
    starts = [0]
    frames = []
    with writing(folder), ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / INDEX_FILE).unlink(missing_ok=True)
        streams = [stack.enter_context((folder / f"{stem(index)}{sigmf.DATA}").open("wb")) for index in satellites]
        for block in blocks:
            sent = sender.block(block.number, block.symbols, Tally())
            for stream, samples in zip(streams, sent.received, strict=True):
                stream.write(samples.T.astype("<c8").tobytes())
            starts.append(starts[-1] + sent.received.shape[2])
            frames.append(sent._replace(received=np.empty(sent.received.shape[:2], complex)))
    knowledge = view.knowledge
    air = knowledge.air if knowledge else None
    rate_hz = air.fft * scenario.radio.bandwidth_hz if air else float(scenario.run.symbol_rate_hz)
    for index in satellites:
        about = (
            f"{setting.snapshot.names[index] or 'No satellite'}: {'time samples' if air else 'one channel for each RE'}"
        )
        fields = sigmf.metadata(about, rate_hz, carrier_ghz(scenario) * 1e9, frames[0].received.shape[1], starts[:-1])
        write_atomically(folder / f"{stem(index)}{sigmf.META}", fields)
    known: dict[str, Any] = {"codebook": view.codebook, "channel": view.channel}
    truth: dict[str, Any] = {"symbols": np.concatenate([sent.symbols for sent in frames])}
    if air:
        known |= {
            "delays": air.delays,
            "dopplers": air.dopplers,
            "doppler_rates": air.doppler_rates,
            "origins": air.origins,
        }
    if knowledge and np.ndim(knowledge.most_delay):
        known |= {"most_delays": knowledge.most_delay, "most_path_drifts": knowledge.most_path_drift}
    if frames[0].payloads is not None:
        pilots = view.pilots(blocks[0].symbols)
        senders = np.array([sent.senders for sent in frames])
        payloads = np.unpackbits(
            np.array([sent.payloads for sent in frames]), axis=2, count=view.coded_framing.payload_bits
        )
        truth |= {"senders": senders, "payloads": payloads * senders[:, :, None]}
        known |= {"pilot_places": pilots.places, "pilots": pilots.values} if len(pilots.places) else {}
        known |= {"senders": senders} if scenario.receiver.activity == "known" else {}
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


def _doubts(knowledge: Knowledge) -> Doubts:
    fields = {key: getattr(knowledge, key) for key in Doubts.model_fields}
    return Doubts(**fields | {"most_delay": min(float(np.max(knowledge.most_delay)), 1)})
