"""What distmud raises and warns."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any


class DistmudError(Exception):
    """Base of every error that distmud raises on purpose."""


class InputError(DistmudError, ValueError):
    """A setting, array, file or address that cannot be used. The message names the cause and the fix."""


class InfeasibleError(InputError):
    """It is proved that no matching meets the constraints."""


class NoMatchingFoundError(InputError):
    """The search found no matching, but did not prove that none exists."""


class NothingInViewError(InputError):
    """No satellite sees any terminal. `next_pass` is a time at which one does, if there is any soon."""

    next_pass: datetime | None = None


class SolverError(DistmudError, RuntimeError):
    """A numerical solver failed, so there is no result."""


class RunError(DistmudError, RuntimeError):
    """A run could not finish. `result` holds the finished blocks, if the run got as far as starting."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class DistmudWarning(UserWarning):
    """The work went on, but the user should know something about it."""


# Python's own warning filters are shared by all threads, so two runs at once could not use them.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def warn(message: str) -> None:
    texts = _held.get()
    if texts is None:
        warnings.warn(message, DistmudWarning, stacklevel=3)
    elif message not in texts:
        texts.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, in the list."""
    texts: list[str] = []
    token = _held.set(texts)
    try:
        yield texts
    finally:
        _held.reset(token)


def plain(word: str) -> str:
    """A word without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", word.casefold())


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    options = list(known)
    nearest = difflib.get_close_matches(word.lower(), options, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(options)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
