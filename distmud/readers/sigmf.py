"""SigMF recordings of complex samples, through the `sigmf` package: plain, archived, or listed in a collection."""

import bisect
import copy
import itertools
import json
import re
import shutil
import tarfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from sigmf import SigMFCollection, SigMFFile
from sigmf.hashing import calculate_sha512
from sigmf.sigmffile import dtype_info

from distmud import limits
from distmud.arrays import ComplexArray, real_number, whole_number
from distmud.errors import InputError
from distmud.scenario.text import read_text, size_within
from distmud.version import __version__

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPLEX_TYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16)_[lb]e|c[iu]8(_[lb]e)?")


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


class Capture(NamedTuple):
    """A stretch of samples that were taken at one tuning."""

    start: int  # among the file's samples
    length: int
    first_byte: int
    frequency_hz: float | None


class Recording:
    """One receiver's samples, in the units that they were stored in.

    Attributes:
        path: the file of samples.
        rate_hz: None if the metadata leaves it out.
        length: in samples.
    """

    def __init__(self, meta: Path) -> None:
        fields = _read_json(meta)
        with _blamed_on(meta):
            header = fields["global"]
            self.datatype = str(header["core:datatype"])
            if not _COMPLEX_TYPE.fullmatch(self.datatype):
                raise InputError(f"{meta} has the datatype {self.datatype!r}. Record complex samples, such as cf32_le.")
            self.channels = whole_number(f"core:num_channels in {meta}", header.get("core:num_channels", 1), 1)
            rate = header.get("core:sample_rate")
            self.rate_hz = None if rate is None else real_number(f"core:sample_rate in {meta}", rate, 1e-3)
            self.path = meta.with_name(Path(header.get("core:dataset") or meta.with_suffix(DATA)).name)
            size_within(self.path, 2**63)
            self._sample_bytes = dtype_info(self.datatype)["sample_size"] * self.channels
            self.captures = _captures(fields, meta, self.path, self._sample_bytes)
            self.length = self.captures[-1].start + self.captures[-1].length
        if (digest := header.get("core:sha512")) and str(digest).lower() != calculate_sha512(filename=self.path):
            raise InputError(
                f"{self.path} does not have the checksum in {meta.name}. Restore it, or remove core:sha512."
            )

    @property
    def centre_hz(self) -> float | None:
        """The tuning of most of its samples."""
        samples_at = Counter[float]()
        for capture in self.captures:
            if capture.frequency_hz is not None:
                samples_at[capture.frequency_hz] += capture.length
        return samples_at.most_common(1)[0][0] if samples_at else None

    def read(self, start: int, end: int, centre_hz: float | None) -> ComplexArray:
        """(channels, end − start), as if it had been tuned to `centre_hz` throughout. Beyond its ends it gives 0."""
        size = (end - start) * self._sample_bytes
        limits.require_at_most(f"A frame of {self.path} in bytes", size, limits.ARRAY_BYTES, "Split its capture.")
        samples = np.zeros((self.channels, end - start), np.complex64)
        earliest = max(bisect.bisect_right(self.captures, start, key=lambda capture: capture.start) - 1, 0)
        for capture in itertools.takewhile(lambda capture: capture.start < end, self.captures[earliest:]):
            first = max(start, capture.start)
            last = min(end, capture.start + capture.length)
            if first < last:
                part = self._stored(capture, first, last)
                samples[:, first - start : last - start] = self._retuned(part, capture, first, centre_hz)
        return samples

    def _stored(self, capture: Capture, first: int, last: int) -> ComplexArray:
        file = SigMFFile(global_info={"core:datatype": self.datatype, "core:num_channels": self.channels})
        file.autoscale = False
        offset = capture.first_byte + (first - capture.start) * self._sample_bytes
        file.set_data_file(self.path, skip_checksum=True, offset=offset, size_bytes=(last - first) * self._sample_bytes)
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.array(file[:], np.complex64).reshape(-1, self.channels).T
            is_sane = np.abs(samples).max() < 1e15
        if not is_sane:
            raise InputError(f"{self.path} holds samples that are not finite, or absurd. Check core:datatype.")
        if dtype_info(self.datatype)["is_unsigned"]:  # converters differ by half a step in where they put zero
            samples -= samples.mean(dtype=complex)
        return samples

    def _retuned(self, samples: ComplexArray, capture: Capture, first: int, centre_hz: float | None) -> ComplexArray:
        if centre_hz is None or capture.frequency_hz in (None, centre_hz):
            return samples
        assert capture.frequency_hz is not None
        shift_hz = capture.frequency_hz - centre_hz
        if self.rate_hz is None or abs(shift_hz) >= self.rate_hz:
            raise InputError(
                f"A capture of {self.path} is tuned to {capture.frequency_hz:,.0f} Hz, and its sample rate does not "
                f"reach the carrier at {centre_hz:,.0f} Hz. Check core:frequency and core:sample_rate."
            )
        times_s = (first + np.arange(samples.shape[1])) / self.rate_hz
        return np.asarray(samples * np.exp(2j * np.pi * shift_hz * times_s))


def _captures(fields: dict[str, Any], meta: Path, data: Path, sample_bytes: int) -> list[Capture]:
    """Where each capture lies in the file. The package takes neither `core:offset` nor a count written as 0.0."""
    fields = copy.deepcopy(fields)
    header = fields["global"]
    offset = whole_number(f"core:offset in {meta}", header.pop("core:offset", 0), 0)
    for key, least in (("core:trailing_bytes", 0), ("core:num_channels", 1)):
        header[key] = whole_number(f"{key} in {meta}", header.get(key, least), least)
    captures = fields["captures"] = fields.get("captures") or [{"core:sample_start": offset}]
    for key in ("core:sample_start", "core:header_bytes"):
        for capture in captures:
            capture[key] = whole_number(f"{key} in {meta}", capture.get(key, 0), 0)
    starts = [capture["core:sample_start"] for capture in captures]
    if starts != sorted(set(starts)):
        raise InputError(f"The captures of {meta} do not start one after another. Sort them by core:sample_start.")
    if starts[0] >= offset:  # otherwise they count from the start of the file already
        for capture in captures:
            capture["core:sample_start"] -= offset
    file = SigMFFile(metadata=fields)
    file.data_file = data
    file.data_size_bytes = None
    found = []
    frequency_hz = None  # a capture that states none keeps the last
    for number, capture in enumerate(captures):
        first_byte, end_byte = file.get_capture_byte_boundaries(number)
        length = max(min(end_byte, data.stat().st_size) - first_byte, 0) // sample_bytes
        if capture.get("core:frequency") is not None:
            frequency_hz = real_number(f"core:frequency in {meta}", capture["core:frequency"], -1e15, 1e15)
        found.append(Capture(capture["core:sample_start"], length, first_byte, frequency_hz))
    return found


def streams_of(collection: Path) -> list[str]:
    """The names of a collection's recordings, in its order."""
    with _blamed_on(collection):
        listed = SigMFCollection(metadata=_read_json(collection), skip_checksums=True)
        return [Path(name).name.removesuffix(META) for name in listed.get_stream_names()]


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
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not SigMF metadata ({error!r}). Mend it, or record again.") from None
