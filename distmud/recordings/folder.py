"""A set's files, wherever they lie: in a folder, in archives, or both."""

import dataclasses
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distmud.errors import InputError, listing
from distmud.readers import sigmf
from distmud.readers.capture_file import ENDINGS, Tuning, is_capture, read_capture
from distmud.readers.recording import Recording

INDEX_FILE = "recording.json"
KNOWN_FILE = "known.npz"
SENT_FILE = "sent.npz"


def names_a_set(path: Path) -> bool:
    endings = (sigmf.META, sigmf.DATA, sigmf.COLLECTION, *sigmf.ARCHIVES)
    return path.is_dir() or path.name == INDEX_FILE or path.name.endswith(endings)


def stem(satellite: int) -> str:
    return f"satellite-{satellite}"


class SetFolder:
    """`given` is the folder, or any file of the set. Archives are unpacked into `scratch`."""

    def __init__(self, given: Path, scratch: Path) -> None:
        if not given.exists():
            raise InputError(f"Cannot read {given}: there is no such file. Check the path.")
        self.path = given if given.is_dir() else given.parent
        self._given = given
        self._files = {file.name: file for file in self.path.iterdir()}
        self._inside = _unpacked(given, scratch) if given.name.endswith(sigmf.ARCHIVES) else {}
        if INDEX_FILE in self._inside:  # the archive is the whole set
            self._files = self._inside
        for name, archive in sorted(self._files.items()):
            if name.endswith(sigmf.ARCHIVES):
                self._files = _unpacked(archive, scratch) | self._files

    def file(self, *names: str) -> Path:
        """The first of these that the set has."""
        for name in names:
            if name in self._files:
                return self._files[name]
        raise InputError(
            f"{self.path} holds no {names[0]}. Give a folder that --record made, or one of its steps; or write that "
            "file as docs/formats.md describes."
        )

    def recordings(self, satellites: int) -> list[Recording]:
        """One for each satellite: in a collection's order, or else in that of their names."""
        names = self._listed() or self._found(satellites)
        if len(names) != satellites:
            raise InputError(
                f"{KNOWN_FILE} describes {satellites} satellites, but {self.path} has {len(names)} recordings "
                f"({listing(names) or 'none'}). Give one for each."
            )
        return [sigmf.read_recording(self.file(name + sigmf.META)) for name in names]

    def recording_names(self) -> list[str]:
        """The names of all in the folder, or of the one that was given. A folder with SigMF holds no other kind."""
        given = self._given.name
        if self._given.is_file() and is_capture(self._given):
            return [given]
        if given.endswith((sigmf.META, sigmf.DATA)):
            return [given.rpartition(".")[0]]
        if self._given.suffix == sigmf.COLLECTION:
            return self._listed()
        files = self._inside or self._files
        names = sorted(name.removesuffix(sigmf.META) for name in files if name.endswith(sigmf.META))
        names = names or sorted(name for name, file in files.items() if is_capture(file))
        if not names or not names_a_set(self._given):
            raise InputError(
                f"{self._given} is no recording, and holds none. Give a {sigmf.META} file, or a capture that ends in "
                f"{listing(ENDINGS)}, or a folder of either."
            )
        return names

    def recording(self, name: str, given: Tuning) -> Recording:
        """One of `recording_names`. What is `given` may add to SigMF's metadata, but not contradict it."""
        if name in self._files and is_capture(self._files[name]):
            return read_capture(self._files[name], given)
        if name + sigmf.META not in self._files:
            raise InputError(
                f"{self.path} holds no {name}{sigmf.META}. Without one, end the samples' file in their type, "
                f"one of {listing(ENDINGS)}, and give --sample-rate."
            )
        found = sigmf.read_recording(self._files[name + sigmf.META])
        stated = Tuning(found.rate_hz, found.centre_hz)
        for flag, own, other in zip(("--sample-rate", "--centre-hz"), stated, given, strict=True):
            if own is not None and other not in (None, own):
                raise InputError(f"{flag} is {other:,.0f}, but {name}{sigmf.META} says {own:,.0f}. Mend one of them.")
        if found.centre_hz is None:
            captures = [capture._replace(frequency_hz=given.centre_hz) for capture in found.captures]
            found = dataclasses.replace(found, captures=captures)
        return dataclasses.replace(found, rate_hz=found.rate_hz or given.rate_hz)

    def _listed(self) -> list[str]:
        if self._given.suffix == sigmf.COLLECTION:
            return sigmf.streams_of(self._given)
        collections = [file for file in self._files.values() if file.suffix == sigmf.COLLECTION]
        if len(collections) > 1:
            raise InputError(f"{self.path} holds several collections. Give the one that you mean.")
        return sigmf.streams_of(collections[0]) if collections else []

    def _found(self, satellites: int) -> list[str]:
        names = [name.removesuffix(sigmf.META) for name in self._files if name.endswith(sigmf.META)]
        numbered = [stem(satellite) for satellite in range(satellites)]
        if set(numbered) <= set(names):
            return numbered
        return sorted(names, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(12), name))


def _unpacked(archive: Path, scratch: Path) -> dict[str, Path]:
    folder = scratch / archive.name
    if not folder.exists():
        folder.mkdir()
        sigmf.unpack(archive, folder)
    return {file.name: file for file in folder.iterdir()}


@contextmanager
def opened(path: Path) -> Iterator[SetFolder]:
    with tempfile.TemporaryDirectory() as scratch:
        yield SetFolder(path, Path(scratch))
