"""A recorded set, through a receiver."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from distmud import limits
from distmud.arrays import Array, finite_array
from distmud.detection.graph import heard
from distmud.detection.tracking import Knowledge
from distmud.emulation.planning import make_plan
from distmud.emulation.recording import INDEX_FILE, KNOWN_FILE, Index, stem
from distmud.errors import InputError
from distmud.radio.codebooks import checked_codebook
from distmud.radio.offsets import Air
from distmud.readers.array_file import read_arrays
from distmud.readers.sigmf import read_sigmf
from distmud.receivers.architecture import architecture
from distmud.receivers.decode import Decoding
from distmud.receivers.detect import Detection, detect, gathered
from distmud.receivers.view import View
from distmud.results.storage import read_record
from distmud.scenario.settings import Scenario, coded, has_pilots


def play(folder: Path, method: str, rounds: int | None = None, noise_variance: float = 1.0) -> Detection:
    """Only the samples and `known.npz` are read, never what was sent."""
    if not (folder / INDEX_FILE).exists():
        raise InputError(f"{folder} holds no {INDEX_FILE}. Give a folder that --record made, or one of its steps.")
    index, known = read_record(folder / INDEX_FILE, Index), read_arrays(folder / KNOWN_FILE)

    def array(name: str, *shape: int) -> Array:
        if name not in known or (shape and known[name].shape != shape):
            raise InputError(f"{folder / KNOWN_FILE} needs {name}{f' of shape {shape}' * bool(shape)}. Restore it.")
        return finite_array(name, known[name], str(shape), known[name].ndim)

    perfect = {"isl": {"llr_bits": 32, "sample_bits": 32}, "centre.request": "all", "satellites.cpu_share": None}
    chosen = {
        "run.detectors": [method],
        "allocation.method": "local-search",
        "detection": {"rounds": rounds, "central_rounds": rounds},
    }
    stored = {name: section for name, section in index.scenario.items() if name != "allocation"}
    scenario = Scenario(**stored | {"run": {}, "timeline": {}}).with_values(perfect | chosen)
    codebook, count = checked_codebook(array("codebook")), scenario.satellites.count
    (users, order, resources), satellites = codebook.shape, tuple(range(count))
    channel = array("channel", resources, users, count) + 0j
    air = None
    if index.sampling:
        delays, dopplers = (array(name, users, count).real.astype(float) for name in ("delays", "dopplers"))
        air = Air(
            index.sampling.fft, index.sampling.prefix, index.sampling.spare, array("origins", count), delays, dopplers
        )
    knowledge = Knowledge(air, **index.doubts.model_dump(include=set(Knowledge._fields))) if index.doubts else None
    matching = np.zeros((users, count), bool)
    view = View(
        scenario,
        codebook,
        channel,
        heard(codebook, channel),
        matching,
        (None,) * count,
        (satellites,),
        knowledge=knowledge,
    )
    _require_agreement(folder, index, view)
    if architecture(method, view).needs_matching:
        view = replace(view, matching=make_plan(scenario, view.gains, order, satellites, matching).matching)
    recordings = [read_sigmf(stem(folder, j), 1 if air else resources, len(index.data_symbols)) for j in satellites]

    def samples(frame: int) -> Array:
        symbols = index.data_symbols[frame] + len(view.pilots(index.data_symbols[frame]).places)
        captures = [recording.capture(frame, air.length(symbols) if air else symbols) for recording in recordings]
        return np.asarray(np.stack(captures) / np.float32(np.sqrt(noise_variance)))

    frames = range(len(index.data_symbols))
    if not view.framed:
        received = np.concatenate([samples(frame) for frame in frames], axis=2).T
        return detect(
            received, channel, codebook, noise_variance=1, method=method, matching=view.matching, rounds=rounds
        )
    told = coded(scenario) and scenario.receiver.activity == "known"
    senders = array("senders", len(frames), users).astype(bool) if told else None
    samples(frames[-1])  # a short file shows before any work
    decoding = Decoding(method, view)
    return gathered(
        [decoding.frame(samples(n), index.data_symbols[n], None if senders is None else senders[n]) for n in frames]
    )


def _require_agreement(folder: Path, index: Index, view: View) -> None:
    """The kernels trust these sizes."""
    knowledge, sizes = view.knowledge, set(index.data_symbols)
    air = knowledge.air if knowledge else None
    sound = (
        sizes == {view.framing().symbols}
        if coded(view.scenario)
        else 0 < min(sizes) <= max(sizes) <= limits.BLOCK_SYMBOLS
    )
    sound &= has_pilots(view.scenario) == bool(knowledge and (knowledge.estimated or knowledge.acquires))
    sound &= bool(air) == bool(index.sampling) and (not air or 0 <= air.delays.min() <= air.delays.max() <= air.spare)
    if not sound or np.abs(view.channel).max() > 10 ** (limits.SNR_DB / 20):
        raise InputError(
            f"{INDEX_FILE} and {KNOWN_FILE} in {folder} do not fit each other. Restore them, or record again."
        )
