"""One SigMF recording of complex samples: a .sigmf-meta file of JSON, and a .sigmf-data file."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.errors import InputError
from distmud.scenario.text import read_text
from distmud.version import __version__

META, DATA = ".sigmf-meta", ".sigmf-data"


def metadata(description: str, rate_hz: float, carrier_hz: float, channels: int, starts: list[int]) -> dict[str, Any]:
    """For little-endian float32 samples, with one capture for each frame."""
    return {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": rate_hz,
            "core:num_channels": channels,
            "core:description": description,
            "core:recorder": f"distmud {__version__}",
        },
        "captures": [{"core:sample_start": start, "core:frequency": carrier_hz} for start in starts],
        "annotations": [],
    }


class Recording(NamedTuple):
    path: Path
    parts: Array  # (samples, channels, 2), mapped from the file
    starts: list[int]

    def capture(self, number: int, length: int) -> ComplexArray:
        """(channels, length)."""
        start, end = self.starts[number], [*self.starts, len(self.parts)][number + 1]
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.array(self.parts[start : min(end, start + length)], np.float32)
        if len(parts) < length:
            raise InputError(
                f"Frame {number} of {self.path} has {len(parts):,} of its {length:,} samples. Restore the file."
            )
        if not np.abs(parts).max() < 1e9:
            raise InputError(
                f"Frame {number} of {self.path} holds samples that are not finite, or absurd. Restore the file."
            )
        return parts.view(np.complex64)[:, :, 0].T


def read_sigmf(stem: Path, channels: int, captures: int) -> Recording:
    meta, data = (stem.with_name(stem.name + suffix) for suffix in (META, DATA))
    try:
        fields = json.loads(read_text(meta))
        kind, found = str(fields["global"]["core:datatype"]), fields["global"].get("core:num_channels", 1)
        starts = [capture["core:sample_start"] for capture in fields["captures"]]
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{meta} is not SigMF metadata ({error!r}). Restore it, or record again.") from None
    if not (match := re.fullmatch(r"c(f32|f64|i32|i16)_([lb])e|c(i8)", kind)):
        raise InputError(f"{meta} has the datatype {kind!r}. Convert the samples to complex floats or signed integers.")
    if found != channels or len(starts) != captures or not all(type(start) is int and start >= 0 for start in starts):
        raise InputError(
            f"{meta} must have {channels} channels, and {captures} captures with their starts. Restore it."
        )
    number = match[1] or match[3]
    dtype = np.dtype(f"{'>' if match[2] == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    try:
        return Recording(data, np.memmap(data, dtype, "r").reshape(-1, channels, 2), starts)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read whole samples from {data}: {error}. Restore it, or record again.") from None
