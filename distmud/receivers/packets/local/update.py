"""The one message of the local exchange: all that a satellite has for one peer at one tick."""

from dataclasses import dataclass, field

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.detection.packets.llrs import trusted_llrs
from distmud.detection.packets.users import places_of
from distmud.isl.frame_wire import fill, from_list, to_array, to_list
from distmud.receivers.parts.coarse_llrs import CoarseLlrs, evenly_coarsened, evenly_restored
from distmud.receivers.parts.messages import Agreed, Votes

_NOBODY: IntArray = np.empty(0, np.int64)


@dataclass(slots=True)
class Update:
    """Each part is by terminal.

    Attributes:
        llrs: (bits, symbols) each. To a terminal's home they are evidence, and from it a prior.
        wanted: those that a home on demand asks this follower for, from now on.
    """

    votes: tuple[IntArray, Votes] | None = None
    wanted: list[int] = field(default_factory=list)
    llrs: dict[int, Array] = field(default_factory=dict)
    packets: dict[int, Array] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """What its bytes count as: its largest part."""
        return "llrs" if self.llrs else "packets" if self.packets else "votes" if self.votes else "request"


class UpdateCodec:
    """`coarse_width` is the bits of an LLR that is scaled to its terminal's quality, or None for `isl.llr_bits`."""

    def __init__(self, agreed: Agreed, coarse_width: int | None) -> None:
        self._agreed = agreed
        self._coarse_width = coarse_width

    def fields(self, update: Update, common: IntArray) -> tuple[bytes, ...]:
        voted_on, votes = update.votes or (_NOBODY, None)
        return (
            _mask(voted_on, common),
            votes.fields(self._agreed)[0] if votes else b"",
            _mask(sorted(update.wanted), common),
            _mask(sorted(update.llrs), common),
            *self._llr_fields(update.llrs),
            _mask(sorted(update.packets), common),
            b"".join(update.packets[user].tobytes() for user in sorted(update.packets)),
        )

    def read(self, fields: list[bytes], common: IntArray) -> Update:
        """Raises WireError if any field is not as agreed."""
        vote_mask, votes, wanted_mask, llr_mask, qualities, llrs, packet_mask, payloads = fields
        update = Update(wanted=_users(wanted_mask, common).tolist())
        if vote_mask or votes:
            voted_on = _users(vote_mask, common)
            cast = Votes.read(self._agreed, votes)
            to_array(cast.levels.tobytes(), len(voted_on))
            update.votes = voted_on, cast
        if llr_mask or qualities or llrs:
            users = _users(llr_mask, common)
            update.llrs = dict(zip(users.tolist(), self._read_llrs(users, qualities, llrs), strict=True))
        if packet_mask or payloads:
            users = _users(packet_mask, common)
            size = self._agreed.framing.payload_bytes
            rows = to_array(payloads, len(users) * size).reshape(-1, size)
            update.packets = dict(zip(users.tolist(), rows, strict=True))
        return update

    def _llr_fields(self, llrs: dict[int, Array]) -> tuple[bytes, bytes]:
        if not llrs:
            return b"", b""
        values = np.array([llrs[user] for user in sorted(llrs)])
        if self._coarse_width is None:
            return b"", self._agreed.quantiser.pack(values)
        return evenly_coarsened(trusted_llrs(np.arange(len(values)), values), self._coarse_width)

    def _read_llrs(self, users: IntArray, qualities: bytes, data: bytes) -> Array:
        shape = self._agreed.framing.shape
        if self._coarse_width is None:
            to_array(qualities, 0)
            values = np.empty((len(users), *shape), np.float32)
            fill(self._agreed.quantiser, data, values)
            return values
        return evenly_restored(CoarseLlrs(qualities, data), users, self._coarse_width, shape).values


def _mask(users: IntArray | list[int], common: IntArray) -> bytes:
    """Empty for no terminals."""
    return from_list(places_of(np.asarray(users), common), len(common)) if len(users) else b""


def _users(mask: bytes, common: IntArray) -> IntArray:
    return common[to_list(mask, len(common))] if mask else _NOBODY
