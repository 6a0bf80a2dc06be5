"""A way of working together, as the emulation sees it: what stays the same from block to block."""

from abc import ABC, abstractmethod

from distmud.arrays import BoolArray, FloatArray
from distmud.detection.stopping import Detector
from distmud.errors import InputError
from distmud.network.topology import Part
from distmud.receivers.base import Receiver
from distmud.receivers.view import Job, Load, View
from distmud.registry import RECEIVERS
from distmud.simd.pool import Pool


class Architecture(ABC):
    """The coordinator holds one for each receiver of a plan, and so does each satellite."""

    needs_matching = False
    has_homes = False
    duplicates = False  # whether several satellites may deliver one packet
    tracks = False  # whether it can follow offsets and estimate channels
    all_users = True  # whether a satellite has LLRs for more than its targets

    def __init__(self, name: str, view: View) -> None:
        self.name, self.view = name, view

    @property
    def fixed_centre(self) -> bool:
        """Whether a job's last member does all the detecting, so that the result lists that one actor alone."""
        return False

    def require_alignment(self) -> None:
        if self.tracks or (knowledge := self.view.knowledge) is None:
            return
        fix = (
            'set receiver.offsets = "ignored"'
            if knowledge.air
            else 'set receiver.channel and receiver.activity to "known"'
        )
        raise InputError(
            f"{self.name} needs aligned terminals with known channels and senders. Choose run.detectors from hybrid, "
            f"targets-only, on-demand, central-gmp, any-satellite and best-satellite, or {fix}."
        )

    def check(self) -> None:  # noqa: B027
        """Refuse, before any process starts, what cannot be run."""

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.star

    def strength(self) -> FloatArray:
        """(K, J): of the parts of a split network, the one with the greatest sum decides a user."""
        return self.view.gains.sum(axis=0)  # type: ignore[no-any-return]

    def gaussian_edges(self) -> BoolArray | None:
        """The (N, K, J) edges that messages only approximate. None if lookalike users cannot make it overconfident."""
        return None

    def in_process(self) -> Detector:
        """The whole receiver as one detector, over perfect links."""
        raise InputError(f"detect cannot run {self.name!r}. Use distmud.run with engine='local'.")

    def prepare(self, index: int, pool: Pool) -> Load:
        """A satellite's set-up for the plan, which is not measured."""
        self.index, self.pool = index, pool
        return Load()

    @abstractmethod
    def receiver(self, job: Job) -> Receiver: ...


class _Plugin(Architecture):
    def receiver(self, job: Job) -> Receiver:
        return _checked(self.name, RECEIVERS.get(self.name))._create(self.view, job, self.index)


def architecture(name: str, view: View) -> Architecture:
    found = RECEIVERS.get(name)
    if name not in RECEIVERS.built_in:
        _checked(name, found)
        return _Plugin(name, view)
    made: Architecture = found(name, view)
    return made


def register_receiver(name: str, receiver: type[Receiver]) -> None:
    """Make `name` a value of `run.detectors`."""
    RECEIVERS.add(name, _checked(name, receiver))


def _checked(name: str, receiver: object) -> type[Receiver]:
    if not (isinstance(receiver, type) and issubclass(receiver, Receiver)):
        raise InputError(f"The receiver {name!r} must be a subclass of distmud.Receiver, not {receiver!r}.")
    return receiver
