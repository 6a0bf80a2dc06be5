"""What computes a frame's LLRs. Terminals are numbered as the tables that it was made from list them."""

from typing import NamedTuple, Protocol

from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.detection.packets.acquisition import Guess

PER_SYMBOL = 60  # multiply-adds of a visit to a path, beside its passes: rotations, estimates and soft symbols


class Measurements(NamedTuple):
    """Of the paths of the terminals that a detector has followed or cancelled."""

    users: IntArray
    power: FloatArray  # (users, branches): of the gain's estimate, where 1 is what the plan expected
    precision: FloatArray  # (users, branches): of that estimate; 0 where there is none


class SoftDetector(Protocol):
    """Soft in, soft out. LLRs and signs are (users, bits, symbols), for a rising list of users.

    Attributes:
        hypotheses: those enumerated for each symbol in the last sweep.
    """

    hypotheses: int

    @property
    def operations(self) -> int:
        """Its multiply-adds so far, where they do not follow from the rounds."""

    @property
    def paths(self) -> int:
        """How many it has searched for or followed, each by itself."""

    def measurements(self) -> Measurements: ...
    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        """Take (rows, length) samples: satellites' REs, or their time samples. `scale` brings each to unit noise."""

    def search(self, users: IntArray, ratios: Array) -> None:
        """Forget these users, and write the likelihood ratios of their pilots, as `Acquisition` takes them."""

    def follow(self, users: IntArray, guess: Guess | None) -> None:
        """Start on these users, from a guess of their frequencies unless those are known."""

    def cancel(self, users: IntArray, signs: Array) -> None:
        """Take decoded users out of the samples, now and as more arrive."""

    def sweep(self, users: IntArray, prior: Array) -> Array:
        """One pass over the users that are followed. Returns their extrinsic LLRs."""
