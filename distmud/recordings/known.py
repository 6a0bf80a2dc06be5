"""What a set says of its link. Every array and option that is given is used, or refused by name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, finite_array
from distmud.coding.pilots import Pilots
from distmud.errors import InputError, listing
from distmud.radio.codebooks import checked_codebook, constellation, spread
from distmud.readers.array_file import read_arrays
from distmud.readers.codebook_file import load_codebook
from distmud.receivers.view import View
from distmud.scenario.choices import Modulation


class Options(NamedTuple):
    """What the command line adds. None is not given."""

    code: str | None = None
    payload_bits: int | None = None
    rate: float | None = None
    modulation: Modulation | None = None
    codebook: Path | None = None
    codebook_axes: str | None = None
    noise_variance: float | None = None


@dataclass(frozen=True)
class Link:
    """A set's link, as the receivers take it.

    Attributes:
        data_symbols: of each frame. None if every capture is a frame of the code's length.
        senders: (frames, K), unless they are to be detected.
        noise_variance: (J,), in the samples' units, if the set states it.
        unit_noise: whether the samples were over unit noise when they were written.
        skipped: the samples at the start of each satellite's captures that come before any frame.
        has_gains: False if the view's channel only marks who is heard, and the gains are to come from the samples.
    """

    view: View
    data_symbols: list[int] | None
    senders: BoolArray | None
    noise_variance: FloatArray | None = None
    unit_noise: bool = False
    skipped: list[int] = field(default_factory=list)
    has_gains: bool = True
    carrier_hz: float | None = None
    frame_starts_s: list[float] | None = None


def agreed(option: str, given: object, key: str, stored: object) -> None:
    if given is not None and stored is not None and given != stored:
        raise InputError(f"{option} is {given}, but the set has {key} = {stored}. Leave {option} out, or mend the set.")


class KnownArrays:
    """known.npz. Each array is taken once, so that those left over can be named."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays = read_arrays(path)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def take(self, name: str, **sizes: int | None) -> Array:
        """`sizes` names the axes, in their order. None allows any size."""
        shape = f"({', '.join(axis if size is None else f'{size} {axis}' for axis, size in sizes.items())})"
        if name not in self._arrays:
            raise InputError(f"{self._path} needs {name}, of shape {shape}. Add it.")
        stored = self._arrays.pop(name)
        if len(sizes) == 1:
            stored = stored.ravel()  # MATLAB has no vectors
        array = finite_array(f"{name} in {self._path}", stored, shape, len(sizes))
        if any(size not in (None, found) for size, found in zip(sizes.values(), array.shape, strict=True)):
            raise InputError(f"{name} in {self._path} has shape {array.shape}, but needs {shape}. Mend it.")
        return array

    def take_real(self, name: str, **sizes: int | None) -> FloatArray:
        array = self.take(name, **sizes)
        if array.imag.any():
            raise InputError(f"{name} in {self._path} is complex, but must be real. Mend it.")
        return array.real.astype(float)

    def take_by_path(self, name: str, users: int, satellites: int, default: float) -> FloatArray:
        if name not in self:
            return np.full((users, satellites), default)
        return self.take_real(name, terminals=users, satellites=satellites)

    def take_senders(self, users: int) -> BoolArray | None:
        return self.take("senders", frames=None, terminals=users) != 0 if "senders" in self else None

    def take_codebook(self, users: int, options: Options, modulation: Modulation | None) -> ComplexArray:
        """(K, M, N). That of --codebook replaces the set's own."""
        if options.codebook:
            stored = load_codebook(options.codebook, options.codebook_axes, users)[0]
            for name in ("codebook", "signatures"):
                self._arrays.pop(name, None)
        elif "codebook" in self:
            stored = self.take("codebook", terminals=users, codewords=None, subcarriers=None)
        else:
            stored = self.take("signatures", terminals=users, subcarriers=None)
        if stored.ndim == 2:
            return checked_codebook(spread(stored, options.modulation or modulation or "qpsk"))
        require_modulation(stored, options.modulation)
        return checked_codebook(stored)

    def take_pilots(self, standard: Pilots) -> Pilots:
        """The set's own values and places, and the `standard` ones for what it leaves out."""
        places = standard.places
        values = standard.of()
        if "pilot_places" in self:
            given = self.take_real("pilot_places", pilots=None)
            places = given.astype(int)
            symbols = len(places) + len(standard.data_places)
            if (places != given).any() or (np.diff(places) <= 0).any() or places[0] < 0 or places[-1] >= symbols:
                raise InputError(
                    f"pilot_places in {self._path} must be rising whole numbers from 0 to {symbols - 1}. Mend them."
                )
        if "pilots" in self or len(places) != len(standard.places):
            values = self.take("pilots", terminals=len(values), pilots=len(places)).astype(complex)
            if not np.allclose(np.abs(values), 1, atol=0.01):
                raise InputError(f"The pilots in {self._path} must all have a magnitude of 1. Scale them.")
        data_places = np.delete(np.arange(len(places) + len(standard.data_places)), places)
        return Pilots(places, data_places, values)

    def require_all_taken(self, allowed: str) -> None:
        if self._arrays:
            raise InputError(
                f"{self._path} holds {listing(self._arrays)}, which this set cannot use. It takes {allowed}. "
                "Rename or remove the others."
            )


def require_modulation(codebook: Array, modulation: Modulation | None) -> None:
    """A whole codebook brings its own points, so --modulation can only agree with them."""
    if modulation is None:
        return
    points = constellation(modulation)
    if codebook.shape[1] == len(points):
        expected = spread(codebook[:, 0] / points[0], modulation)
        if np.allclose(expected, codebook, atol=2e-3 * np.abs(codebook).max()):
            return
    raise InputError(
        f"--modulation is {modulation}, but the codebook has {codebook.shape[1]} codewords of its own that differ "
        "from it. Leave --modulation out, or give signatures."
    )
