"""What fills a satellite's table of tracks, and says which to follow."""

from typing import NamedTuple, Protocol

from distmud.arrays import Array, IntArray
from distmud.receivers.packets.local.update import Updates


class Tick(NamedTuple):
    """What a finder may go by."""

    is_detecting: bool  # or else the homes decode
    is_busy: bool  # whether the last tick had any work


class Finder(Protocol):
    """It writes what it has to say into the tick's updates."""

    @property
    def has_news(self) -> bool:
        """That it has yet to act on."""

    def start(self, updates: Updates) -> bool:
        """The samples are in. True if the detector can begin at once."""

    def take(self, mail: Updates) -> None:
        """Its own parts of the mail, before any packet in that is cancelled."""

    def search(self, tick: Tick, updates: Updates) -> bool:
        """True if it has changed what the detector follows, or has searched the samples."""

    def locate(self, updates: Updates) -> bool:
        """After the decoder's turn: work on the places of its own devices. True if it has told a peer anything."""

    def hints_for(self, rows: IntArray) -> Array:
        """A byte to go with each of these packets, or 0."""
