"""A study's folder: each finished piece is a file, so a sweep or a sizing that is killed goes on where it was."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from distmud.errors import InputError
from distmud.results.storage import Piece, read_record, require_free, to_json, write_atomically, writing

Stored = TypeVar("Stored", bound=Piece)


class Layout(NamedTuple):
    """The files of one kind of study."""

    what: str  # for messages
    subfolder: str
    pattern: str  # of its pieces
    outputs: tuple[str, ...]
    foreign: tuple[str, ...]  # other jobs' outputs, which must not be mixed with it


class Store(Generic[Stored]):
    """Pieces of another `fingerprint` are refused, unless everything is to be overwritten.

    Attributes:
        pieces: by the names of their files.
    """

    def __init__(self, folder: Path, layout: Layout, model: type[Stored], fingerprint: str, overwrite: bool) -> None:
        self.fingerprint = fingerprint
        self._subfolder = folder / layout.subfolder
        outputs = [folder / name for name in layout.outputs]
        paths = sorted(self._subfolder.glob(f"{layout.pattern}.json"))
        if overwrite:
            with writing(folder):
                for path in (*outputs, *paths):
                    path.unlink(missing_ok=True)
            paths = []
        self.pieces = {path.stem: read_record(path, model) for path in paths}
        if any(piece.fingerprint != fingerprint for piece in self.pieces.values()):
            raise InputError(
                f"{folder} holds results of another {layout.what}: a setting, a file or the release has changed. "
                "Choose another folder, or ask to replace them (--overwrite)."
            )
        require_free([*(folder / name for name in layout.foreign), *outputs], overwrite or bool(self.pieces))

    def add(self, name: str, piece: Stored) -> None:
        write_atomically(self._subfolder / f"{name}.json", to_json(piece.model_dump(mode="json")))
        self.pieces[name] = piece


@contextmanager
def locked(folder: Path | None) -> Iterator[Path]:
    """The folder, or else a temporary one. The lock goes with its process, so a killed study leaves none behind."""
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another sweep is writing to {folder}. Wait for it, or choose another folder.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield folder
