"""Captures with no metadata, as radios' programs save them: raw I and Q, or WAV."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from distmud.arrays import ComplexArray
from distmud.errors import InputError, warn
from distmud.readers.recording import Capture, Recording, interleaved
from distmud.scenario.text import size_within

_COMPONENTS = {".cf32": "<f4", ".raw": "<f4", ".cs16": "<i2", ".cs8": "i1", ".cu8": "u1"}
ENDINGS = (*_COMPONENTS, ".wav")
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)
_FREQUENCY = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)(k|M|G)?Hz", re.IGNORECASE)  # as SDR# and SDR++ write it
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


class Tuning(NamedTuple):
    """What the user says of a capture."""

    rate_hz: float | None = None
    centre_hz: float | None = None


def is_capture(path: Path) -> bool:
    return path.suffix.lower() in ENDINGS


def read_capture(path: Path, given: Tuning) -> Recording:
    """What is `given` holds over what the file's name or its header says."""
    size_within(path, 2**63)
    named = _tuning_in(path.stem)
    centre_hz = named.centre_hz if given.centre_hz is None else given.centre_hz
    if path.suffix.lower() == ".wav":
        return _read_wav(path, given.rate_hz, centre_hz)
    rate_hz = given.rate_hz or named.rate_hz
    if not rate_hz:
        raise InputError(f"Nothing in {path.name} or its name gives its sample rate. Add --sample-rate, in hertz.")
    component = np.dtype(_COMPONENTS[path.suffix.lower()])
    whole = Capture(0, path.stat().st_size // (2 * component.itemsize), 0, centre_hz)
    advice = f"Its ending stands for pairs of {component.name}. If it holds others, end it in .cs16, .cs8 or .cu8."
    return Recording(path, rate_hz, 1, [whole], interleaved(path, component, 1), advice)


def _tuning_in(name: str) -> Tuning:
    if found := _GQRX.search(name):
        return Tuning(rate_hz=float(found[2]), centre_hz=float(found[1]))
    frequencies = _FREQUENCY.findall(name)
    if len(frequencies) != 1:  # with two, either could be the centre
        return Tuning()
    ((number, prefix),) = frequencies
    return Tuning(centre_hz=float(number) * _PREFIXES[prefix.lower()])


def _read_wav(path: Path, rate_hz: float | None, centre_hz: float | None) -> Recording:
    """Its tracks are I and Q in turn."""
    try:
        header = soundfile.info(path)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} cannot be read as WAV ({error}). If it has no header, end it in .cs16.") from None
    if header.channels % 2:
        raise InputError(
            f"{path} has {header.channels} track(s), so it is not I and Q. Record the baseband, not audio."
        )
    if rate_hz and rate_hz != header.samplerate:
        warn(f"{path.name} states {header.samplerate:,} samples a second, but --sample-rate takes its place.")

    def load(capture: Capture, offset: int, count: int) -> ComplexArray:
        tracks, _ = soundfile.read(path, count, offset, dtype="float32", always_2d=True, fill_value=0)
        return np.asarray(tracks.view(np.complex64))

    whole = Capture(0, header.frames, 0, centre_hz)
    return Recording(path, rate_hz or header.samplerate, header.channels // 2, [whole], load, "Record it again.")
