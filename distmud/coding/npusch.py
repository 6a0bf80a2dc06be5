"""`Npusch`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import ComplexArray, bit_array, whole_number
from distmud.coding.npusch_framing import Identities, Shape, npusch_framing, npusch_pilots
from distmud.errors import InputError, listing
from distmud.radio.tones import STANDARD_RATE_HZ, ToneFrame, tone_points
from distmud.scenario import nb_iot
from distmud.scenario.nb_iot import Format

_MULTI_TONE = "which is a multi-tone grant. distmud has NPUSCH format 1 on a single tone only"
_MULTI_TONE_SUBCARRIERS = range(12, 19)  # at 15 kHz: TS 36.213 Table 16.5.1.1-1
_MULTI_TONE_MCS = range(11, 14)


@dataclass(frozen=True)
class Npusch:
    """One grant of NB-IoT's uplink: NPUSCH format 1 on a single tone, of TS 36.211 §10.1 and TS 36.213 §16.5.1.

    Args:
        spacing_hz: 3750 or 15000.
        subcarrier: from 0, to 47 or 11.
        mcs: I_MCS, from 0 to 10.
        resource_units, repetitions: their numbers, not the indices that stand for them.
        frame, slot: in which it starts. A frame has 5 or 20 slots.
        redundancy_version: of the first repetition, 0 or 2. The 1 of a DCI stands for 2.
    """

    spacing_hz: int
    subcarrier: int
    mcs: int
    resource_units: int
    repetitions: int
    rnti: int
    cell_id: int
    frame: int
    slot: int
    redundancy_version: int = 0

    def __post_init__(self) -> None:
        self._keep("spacing_hz", _one_of("spacing_hz", self.spacing_hz, nb_iot.SPACINGS_HZ))
        self._refuse_other_formats()
        highest = {
            "subcarrier": nb_iot.CARRIER_HZ // self.spacing_hz - 1,
            "mcs": nb_iot.HIGHEST_MCS,
            "rnti": 0xFFFF,
            "cell_id": nb_iot.CELLS - 1,
            "frame": 1023,
            "slot": nb_iot.slots_per_frame(self.spacing_hz) - 1,
            "redundancy_version": 2,
        }
        for name, most in highest.items():
            self._keep(name, whole_number(name, getattr(self, name), 0, most))
        self._keep("resource_units", _one_of("resource_units", self.resource_units, nb_iot.RESOURCE_UNITS))
        self._keep("repetitions", _one_of("repetitions", self.repetitions, nb_iot.REPETITIONS))
        self._keep("redundancy_version", 2 * bool(self.redundancy_version))

    @property
    def payload_bits(self) -> int:
        """The transport block's size."""
        return Format(self.mcs, self.resource_units).block_bits

    def transmit(self, payload: ArrayLike | bytes) -> ComplexArray:
        """(..., payload_bits) bits, or their bytes, as (..., samples) of amplitude 1 at 1.92 MS/s.

        The carrier's centre is at 0 Hz. The guards of 3.75 kHz slots and the gaps after 256 ms are zeros.
        """
        if isinstance(payload, bytes | bytearray):
            payload = np.unpackbits(np.frombuffer(payload, np.uint8))
        bits = bit_array("payload", payload, self.payload_bits)
        shape = shape_of(self)
        identity = identities_of([self])
        packed = np.packbits(bits.reshape(-1, self.payload_bits), axis=1)
        data = npusch_framing(shape, identity).symbols_of(np.zeros(len(packed), np.int64), packed)
        pilots = npusch_pilots(self.spacing_hz, shape.slots, identity.cell_id)
        symbols = np.empty((len(packed), shape.slots * nb_iot.SYMBOLS_PER_SLOT), complex)
        symbols[:, pilots.data_places] = tone_points(shape.block.bits_per_symbol)[data]
        symbols[:, pilots.places] = pilots.of()
        frame = ToneFrame(self.spacing_hz, STANDARD_RATE_HZ, shape.slots, shape.block.bits_per_symbol)
        samples = frame.modulate(symbols, nb_iot.tone_hz(self.spacing_hz, self.subcarrier))
        return samples.reshape(*bits.shape[:-1], samples.shape[1])

    def _keep(self, name: str, value: int) -> None:
        object.__setattr__(self, name, value)

    def _refuse_other_formats(self) -> None:
        is_several = isinstance(self.subcarrier, list | tuple | range | np.ndarray) and np.size(self.subcarrier) > 1
        if is_several or (self.spacing_hz == 15_000 and self.subcarrier in _MULTI_TONE_SUBCARRIERS):
            raise InputError(f"subcarrier is {self.subcarrier}, {_MULTI_TONE}.")
        if self.mcs in _MULTI_TONE_MCS:
            raise InputError(f"mcs is {self.mcs}, {_MULTI_TONE}.")
        if self.mcs is None:
            raise InputError("A grant with no mcs is of NPUSCH format 2, which distmud lacks. Give one of format 1.")


def shape_of(grant: Npusch) -> Shape:
    block = Format(grant.mcs, grant.resource_units)
    return Shape(grant.spacing_hz, block, grant.repetitions, grant.redundancy_version)


def identities_of(grants: list[Npusch]) -> Identities:
    return Identities(*np.array([(one.rnti, one.cell_id, one.frame, one.slot) for one in grants], np.int64).T)


def _one_of(name: str, value: Any, options: tuple[int, ...]) -> int:
    if isinstance(value, bool) or np.ndim(value) or value not in options:
        raise InputError(f"{name} is {value!r}. Choose from {listing(options)}.")
    return int(value)
