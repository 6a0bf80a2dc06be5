"""SigMF recordings of complex samples: plain, archived, or listed in a collection."""

import json
import math
import re
import shutil
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

from sigmf import SigMFFile
from sigmf.hashing import calculate_sha512
from sigmf.sigmffile import dtype_info

from distmud import limits
from distmud.arrays import real_number, whole_number
from distmud.errors import InputError, listing
from distmud.readers.recording import Capture, Recording, interleaved
from distmud.scenario.text import read_text, size_within
from distmud.scenario.times import parse_time
from distmud.version import __version__

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPLEX_TYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16)_[lb]e|c[iu]8(_[lb]e)?")
# The extensions that SigMF itself publishes only describe the samples, and do not change how they are read.
_HARMLESS = "adsb", "antenna", "capture_details", "signal", "spatial", "traceability", "wifi"
_CLOCK_JITTER_S = 1e-3  # a host stamps its captures only so well, so a smaller step is no gap
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def metadata(description: str, rate_hz: float, carrier_hz: float, channels: int, starts: list[int]) -> str:
    """The text of a .sigmf-meta file, for little-endian float32 samples with one capture for each frame."""
    file = SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": rate_hz,
            "core:num_channels": channels,
            "core:description": description,
            "core:recorder": f"distmud {__version__}",
        }
    )
    captures = [{"core:sample_start": start, "core:frequency": carrier_hz} for start in starts]
    file.set_metadata({"global": file.get_global_info(), "captures": captures, "annotations": []})
    file.validate()
    return f"{file.dumps()}\n"


def read_recording(meta: Path) -> Recording:
    """The recording that a .sigmf-meta file describes."""
    fields = _read_json(meta)
    with _blamed_on(meta):
        header = fields["global"]
        datatype = str(header["core:datatype"])
        if not _COMPLEX_TYPE.fullmatch(datatype):
            raise InputError(f"{meta} has the datatype {datatype!r}. Record complex samples, such as cf32_le.")
        _refuse_needed_extensions(header, meta)
        component = dtype_info(datatype)["component_dtype"]
        channels = whole_number(f"core:num_channels in {meta}", header.get("core:num_channels", 1), 1)
        rate = header.get("core:sample_rate")
        rate_hz = None if rate is None else real_number(f"core:sample_rate in {meta}", rate, 1e-3)
        path = meta.with_name(Path(header.get("core:dataset") or meta.with_suffix(DATA)).name)
        size_within(path, 2**63)
        captures = _captures(fields, meta, path.stat().st_size, 2 * channels * component.itemsize, rate_hz)
    if (digest := header.get("core:sha512")) and str(digest).lower() != calculate_sha512(filename=path):
        raise InputError(f"{path} does not have the checksum in {meta.name}. Restore it, or remove core:sha512.")
    return Recording(path, rate_hz, channels, captures, interleaved(path, component, channels), "Check core:datatype.")


def _refuse_needed_extensions(header: dict[str, Any], meta: Path) -> None:
    """The specification forbids reading a recording without an extension that it declares as needed."""
    declared = header.get("core:extensions") or []
    if isinstance(declared, dict):  # before version 1, a name had "optional" or the version that is needed
        declared = [{"name": name, "optional": value == "optional"} for name, value in declared.items()]
    needed = [one["name"] for one in declared if one.get("optional") is False and one["name"] not in _HARMLESS]
    if needed:
        raise InputError(
            f"{meta} needs the SigMF extension {listing(needed)}, which distmud lacks. If the samples can be read "
            'without it, set "optional": true in core:extensions.'
        )


def _captures(
    fields: dict[str, Any], meta: Path, file_bytes: int, sample_bytes: int, rate_hz: float | None
) -> list[Capture]:
    """Where each capture lies in the file. The package would walk through all earlier ones for each."""

    def count(of: dict[str, Any], key: str) -> int:
        return whole_number(f"{key} in {meta}", of.get(key, 0), 0)

    offset = count(fields["global"], "core:offset")
    listed = fields.get("captures") or [{"core:sample_start": offset}]
    starts = [count(capture, "core:sample_start") for capture in listed]
    if starts != sorted(set(starts)):
        raise InputError(f"The captures of {meta} do not start one after another. Sort them by core:sample_start.")
    if starts[0] >= offset:  # otherwise they count from the start of the file already
        starts = [start - offset for start in starts]

    data_end = file_bytes - count(fields["global"], "core:trailing_bytes")
    dropped = _dropped_samples(listed, starts, meta, rate_hz)
    captures = []
    header_bytes = 0
    frequency_hz = None  # a capture that states none keeps the last
    for capture, start, end, dropped_before in zip(listed, starts, [*starts[1:], math.inf], dropped, strict=True):
        header_bytes += count(capture, "core:header_bytes")
        first_byte = header_bytes + start * sample_bytes
        length = int(min(end - start, max(data_end - first_byte, 0) // sample_bytes))
        if capture.get("core:frequency") is not None:
            frequency_hz = real_number(f"core:frequency in {meta}", capture["core:frequency"], -1e15, 1e15)
        captures.append(Capture(start, length, first_byte, frequency_hz, dropped_before))
    return captures


def _dropped_samples(listed: list[dict[str, Any]], starts: list[int], meta: Path, rate_hz: float | None) -> list[int]:
    """By capture: all that were lost before it, by `core:global_index`, or else by `core:datetime`."""
    has_index = any("core:global_index" in capture for capture in listed)
    dropped = [0] * len(listed)
    first_lead = None  # of the radio's clock over the file's count
    for number, (capture, start) in enumerate(zip(listed, starts, strict=True)):
        dropped[number] = dropped[max(number - 1, 0)]
        reading = _index_of(capture, start, number, meta) if has_index else _time_of(capture, rate_hz)
        if reading is None:
            continue
        clock, doubt = reading
        first_lead = clock - start if first_lead is None else first_lead
        lost = round(clock - start - first_lead)
        if lost > dropped[number] + doubt:
            dropped[number] = lost
    return dropped


def _index_of(capture: dict[str, Any], start: int, number: int, meta: Path) -> tuple[Fraction, float] | None:
    """The radio's count of samples, which is exact. At the first capture it may go without saying."""
    index = capture.get("core:global_index", None if number else start)
    return None if index is None else (Fraction(whole_number(f"core:global_index in {meta}", index, 0)), 0.0)


def _time_of(capture: dict[str, Any], rate_hz: float | None) -> tuple[Fraction, float] | None:
    """The capture's time in samples, and by how many it may be off. None if it has none that can be read."""
    text = str(capture.get("core:datetime"))
    try:
        moment = parse_time(text, "core:datetime")
    except InputError:
        return None
    if rate_hz is None:
        return None
    doubt_s = _CLOCK_JITTER_S if "." in text else 1.0
    microseconds = (moment - _EPOCH) // timedelta(microseconds=1)
    return Fraction(microseconds, 10**6) * Fraction(rate_hz), doubt_s * rate_hz


def streams_of(collection: Path) -> list[str]:
    """The names of a collection's recordings, in its order. Each is listed as an object, or as a pair with its hash."""
    with _blamed_on(collection):
        streams = _read_json(collection)["collection"].get("core:streams", [])
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        return [Path(name).name.removesuffix(META) for name in names]


def unpack(archive: Path, folder: Path) -> None:
    """An archive may hold several recordings, which the package does not read. Its own folders are left out."""
    size_within(archive, limits.ARRAY_BYTES)
    total = 0
    try:
        for name, size, stream in _members(archive):
            total += size
            limits.require_at_most(f"The unpacked size of {archive} in bytes", total, limits.ARRAY_BYTES, "Unpack it.")
            with (folder / Path(name).name).open("wb") as target:
                shutil.copyfileobj(stream, target)
    except InputError:
        raise
    except Exception as error:  # each kind of compression raises its own
        raise InputError(f"{archive} is damaged ({type(error).__name__}: {error}). Restore it.") from None


def _members(archive: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.filename, entry.file_size, zipped.open(entry)
        return
    with tarfile.open(archive) as tar:
        for member in tar:
            if member.isfile() and (stream := tar.extractfile(member)):
                yield member.name, member.size, stream


def _read_json(path: Path) -> Any:
    with _blamed_on(path):
        return json.loads(read_text(path))


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sigmf")
            yield
    except InputError:
        raise
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not SigMF metadata ({error!r}). Mend it, or record again.") from None
