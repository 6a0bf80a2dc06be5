"""Where a study's draws run."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, Protocol

from distmud.scenario.settings import Scenario
from distmud.scenario.study import plugins_of, read_files


class Place(NamedTuple):
    """The engine, and the cluster to join."""

    engine: str = "ray"
    address: str | None = None


class Workers(Protocol):
    """Ray's tasks, or calls in this process."""

    room: int  # how many more tasks it can use now

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        """The function gets the users' files as its last argument."""

    def finished(self) -> list[tuple[Any, Any]]:
        """Keys with their results, after a short wait at most."""


class _ThisProcess:
    """It runs each task as it is submitted."""

    room = 1

    def __init__(self, files: object) -> None:
        self._files = files
        self._done = list[tuple[Any, Any]]()

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        self._done.append((key, function(*arguments, self._files)))

    def finished(self) -> list[tuple[Any, Any]]:
        done = self._done
        self._done = []
        return done


@contextmanager
def workers(place: Place, scenarios: list[Scenario]) -> Iterator[Workers]:
    if place.engine == "local":
        yield _ThisProcess(read_files(scenarios))
        return
    from distmud.actors import runtime

    with runtime.session(place.address):
        from distmud.actors.tasks import RayWorkers

        with closing(RayWorkers(read_files(scenarios), plugins_of(scenarios))) as pool:
            yield pool
