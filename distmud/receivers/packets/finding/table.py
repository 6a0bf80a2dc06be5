"""A table of tracks that starts empty, and the short names by which two satellites speak of its rows."""

from collections.abc import Iterator

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.isl.wire import WireError
from distmud.receivers.packets.local.path_news import NEWS
from distmud.receivers.parts.tracks import NO_PAIR, Tracks
from distmud.receivers.port import UNNAMED

_FROM_THE_HOME = 2**15  # in a name, beside the track's row at its home
_NAME = np.dtype("<u2")


class OpenTable:
    """Its own cell's tracks come first, and have a pair with every peer. A foreign one has one, with its home.

    The last rows are for *overheard* tracks: other cells', which it has found by itself. It decodes them as its own,
    and they have no pairs.

    Attributes:
        news: by row, the last word on its path to this satellite.
        cell: by row, its home.
        own_count: the rows of its own that are in use.
        spare_row: stands for all foreign tracks that there is no room for.
    """

    def __init__(self, index: int, peers: list[int], own_room: int, foreign_room: int, overheard_room: int) -> None:
        rows = own_room + foreign_room + 1 + overheard_room
        own_pairs = own_room * len(peers)
        pairs = own_pairs + foreign_room + 1
        self.index = index
        self.own_room = own_room
        self.own_count = 0
        self.spare_row = own_room + foreign_room
        self.news: Array = np.zeros(rows, NEWS)
        self.cell: IntArray = np.full(rows, index)
        self.tracks = Tracks(
            peers=peers,
            terminal=np.full(rows, UNNAMED),
            format=np.zeros(rows, np.int64),
            is_target=np.zeros(rows, bool),
            is_own=(np.arange(rows) < own_room) | (np.arange(rows) > self.spare_row),
            to_home=np.r_[np.full(own_room, NO_PAIR), own_pairs:pairs, np.full(overheard_room, NO_PAIR)],
            first_own_pairs=np.arange(rows + 1).clip(max=own_room) * len(peers),
            row=np.zeros(pairs, np.int64),
            peer=np.zeros(pairs, np.int64),
            gain=np.zeros(pairs, np.float32),
            follows=np.zeros(pairs, bool),
            cancels=np.zeros(pairs, bool),
            own_pairs=_first_numbers(own_pairs),
        )
        self.tracks.row[own_pairs:] = np.arange(own_room, self.spare_row + 1)
        self._overheard_count = 0
        self._row_at_home = np.arange(rows)
        self._foreign_rows: dict[tuple[int, int], int] = {}

    def add_own(self, count: int) -> IntArray:
        """As many rows as there is room for."""
        rows = np.arange(self.own_count, min(self.own_count + count, self.own_room))
        self.own_count += len(rows)
        pairs = self.pairs_of(rows)
        self.tracks.row[pairs] = rows[:, None]
        self.tracks.peer[pairs] = np.arange(pairs.shape[1])
        return rows

    @property
    def overheard_rows(self) -> IntArray:
        """The rows of overheard tracks that are in use."""
        return np.asarray(self.spare_row + 1 + np.arange(self._overheard_count))

    def add_overheard(self, cells: IntArray) -> IntArray:
        """Rows for tracks of these other cells, which it decodes itself. As many as there is room for."""
        first = self.spare_row + 1 + self._overheard_count
        rows = np.arange(first, min(first + len(cells), len(self.news)))
        self._overheard_count += len(rows)
        self.cell[rows] = cells[: len(rows)]
        return rows

    def pairs_of(self, own_rows: IntArray) -> IntArray:
        """(rows, peers)."""
        peers = len(self.tracks.peers)
        return np.asarray(own_rows[:, None] * peers + np.arange(peers))

    # The rest makes it the `Names` of its messages.

    def order(self, pairs: IntArray) -> IntArray:
        return np.argsort(self.tracks.peer[pairs], kind="stable")

    def write(self, pairs: IntArray) -> Iterator[tuple[int, bytes, int, int]]:
        rows = self.tracks.row[pairs]
        names = (self._row_at_home[rows] + _FROM_THE_HOME * self.tracks.is_own[rows]).astype(_NAME).tobytes()
        first = 0
        for place, count in enumerate(np.bincount(self.tracks.peer[pairs]).tolist()):
            if count:
                yield place, names[first * _NAME.itemsize : (first + count) * _NAME.itemsize], first, first + count
                first += count

    def count(self, place: int, field: bytes) -> int:
        if not field or len(field) % _NAME.itemsize:
            raise WireError("A list of tracks is cut short.")
        if any(self.own_count <= name < _FROM_THE_HOME for name in np.frombuffer(field, _NAME).tolist()):
            raise WireError("The message names a track that this satellite does not have.")
        return len(field) // _NAME.itemsize

    def read(self, places: list[int], fields: list[bytes]) -> IntArray:
        peers = len(self.tracks.peers)
        pairs = [
            name * peers + place if name < _FROM_THE_HOME else self._foreign_pair(place, name - _FROM_THE_HOME)
            for place, field in zip(places, fields, strict=True)
            for name in np.frombuffer(field, _NAME).tolist()
        ]
        return np.array(pairs, np.int64)

    def _foreign_pair(self, place: int, row_at_home: int) -> int:
        """A track gets its row when it is first named."""
        row = self._foreign_rows.get((place, row_at_home))
        if row is None:
            row = min(self.own_room + len(self._foreign_rows), self.spare_row)
            self._foreign_rows[place, row_at_home] = row
            self._row_at_home[row] = row_at_home
            self.cell[row] = self.tracks.peers[place]
            self.tracks.peer[self.tracks.to_home[row]] = place
        return int(self.tracks.to_home[row])


_NUMBERS = np.arange(2**16)


def _first_numbers(count: int) -> IntArray:
    """The satellites of a process share them."""
    return _NUMBERS[:count] if count <= len(_NUMBERS) else np.arange(count)
