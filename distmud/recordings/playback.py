"""A recorded set, through a receiver."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from distmud.array_api.decode import Decoded, Decoding
from distmud.array_api.detect import Detection, detect, gathered
from distmud.arrays import ComplexArray
from distmud.emulation.planning.plan import make_plan
from distmud.errors import warn
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.recordings.folder import INDEX_FILE, KNOWN_FILE, SetFolder, opened
from distmud.recordings.known import KnownArrays, Link, Options
from distmud.recordings.own_set import OwnIndex, own_link
from distmud.recordings.run_set import RunIndex, run_link
from distmud.recordings.samples import Frames, Say, mean_gains_from, noise_variances
from distmud.results.storage import checked_record, read_json
from distmud.scenario.settings import coded


def play(
    path: Path, method: str, rounds: int | None = None, options: Options | None = None, say: Say = lambda text: None
) -> Detection:
    """Only the samples, the index and `known.npz` are read, never what was sent. `say` is told what was found."""
    options = options or Options()
    with opened(path) as folder:
        link = _link_of(folder, options)
        frames = Frames(link, folder.recordings(link.view.channel.shape[2]), say)
        noise = noise_variances(link, frames, options.noise_variance, say)
        view = link.view
        if not link.has_gains:
            view = replace(view, channel=view.channel * np.sqrt(mean_gains_from(link, frames, noise)))
        view = _with_method(view, method, rounds)

        def over_unit_noise(number: int) -> ComplexArray:
            return np.asarray(frames.frame(number) / np.sqrt(noise)[:, None, None], np.complex64)

        numbers = range(len(frames.data_symbols))
        if not view.framed:
            received = np.concatenate([over_unit_noise(number) for number in numbers], axis=2).T
            arrays = received, view.channel, view.codebook
            return detect(*arrays, noise_variance=1, method=method, matching=view.matching, rounds=rounds)
        decoding = Decoding(method, view)

        def decode(number: int, samples: ComplexArray) -> Decoded:
            senders = None if link.senders is None else link.senders[number]
            return decoding.frame(samples, frames.data_symbols[number], senders)

        decoded = [decode(number, over_unit_noise(number)) for number in numbers]
        if coded(view.scenario) and not any(frame.passed.any() for frame in decoded):
            mirrored = decode(0, over_unit_noise(0).conj())
            warn(f"No packet passed its checks. {_likely_cause(link, decoded, mirrored)}")
        return gathered(decoded)


def _link_of(folder: SetFolder, options: Options) -> Link:
    path = folder.file(INDEX_FILE)
    fields = read_json(path)
    known = KnownArrays(folder.file(KNOWN_FILE, "known.mat"))
    if isinstance(fields, dict) and "scenario" in fields:
        return run_link(checked_record(fields, RunIndex, path), known, options, folder.path)
    return own_link(checked_record(fields, OwnIndex, path), known, options)


def _with_method(view: View, method: str, rounds: int | None) -> View:
    """With a matching, if the method needs one."""
    values = {
        "run.detectors": [method],
        "allocation.method": "local-search",
        "detection": {"rounds": rounds, "central_rounds": rounds},
    }
    view = replace(view, scenario=view.scenario.with_values(values))
    if view.budgeted:  # with no budget here, each satellite follows all that it can
        is_heard = np.asarray(view.edges.any(axis=0))
        return replace(view, matching=is_heard if view.is_high is None else is_heard & view.is_high)
    if not architecture(method, view).needs_matching:
        return view
    plan = make_plan(view.scenario, view.gains, view.codebook.shape[1], view.parts[0], view.matching)
    return replace(view, matching=plan.matching)


def _likely_cause(link: Link, decoded: list[Decoded], mirrored: Decoded) -> str:
    if mirrored.passed.any():
        return "Some do once the samples are conjugated, so I and Q are swapped. Swap them back."
    if link.senders is not None and not link.senders.any():
        return "senders says that nobody sent."
    size = np.mean([np.abs(frame.llrs).mean(axis=(0, 2)).max() for frame in decoded])
    if size > 4:
        return (
            "The symbols are clear, so the likely cause is the packets' format. Check the pilots, the payload, "
            "the code rate, the modulation, and the order of the terminals, which sets their scramblers."
        )
    if link.view.knowledge and link.view.knowledge.air:
        return (
            "No terminal's pilots stand out clearly. Check the pilots, the signatures, the delays and Dopplers, "
            "the order of the satellites, the sample rate and where the captures start. "
            "If all are right, the signal is too weak."
        )
    return "The symbols are unsure. Check the channel, the codebook and the noise; or the signal is too weak."
