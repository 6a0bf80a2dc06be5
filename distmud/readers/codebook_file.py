"""Signatures and SCMA codebooks from users' files."""

from collections.abc import Mapping
from pathlib import Path

from distmud.arrays import Array, finite_array
from distmud.errors import InputError, listing
from distmud.readers.array_file import candidates, choose_variable, is_array_file, read_arrays
from distmud.readers.axes import Reading, codebook_readings, legend, plausible, warn_of_equal_codewords
from distmud.readers.codebook_text import read_codebook_text

CODEBOOK_NAMES = ("codebook", "codebooks", "CB", "signatures", "signature", "S")
_SHAPES = "(users, codewords, resources) or (users, resources)"


def read_codebooks(path: Path) -> tuple[dict[str, Array], str | None]:
    """The file's arrays by name, and the order of their axes if the file states it."""
    if is_array_file(path):
        return read_arrays(path), None
    array, order = read_codebook_text(path)
    return {"codebook": array}, order


def load_codebook(path: Path, axes: str | None, users: int, variable: str | None = None) -> tuple[Array, str]:
    """A scenario's (K, M, N) codebook or (K, N) signatures, and a sentence on how it was read."""
    arrays, stated = read_codebooks(path)

    def readings_of(key: str, sizes: Mapping[str, int]) -> list[Reading]:
        found = codebook_readings(arrays[key], stated or axes, f"{key} in {path}", "waveform.axes")
        return plausible([one for one in found if one.agrees(sizes)])

    def fits(key: str) -> bool:
        try:
            return bool(readings_of(key, {"K": users}))
        except InputError:
            return False

    found = candidates(arrays, CODEBOOK_NAMES, path, variable, or_any=True)
    key = choose_variable(arrays, found, CODEBOOK_NAMES, path, "waveform.variable", fits)
    name = f"{key} in {path}"
    shape = finite_array(f"{key} in {path}", arrays[key], _SHAPES, 2, 3).shape
    fitting = readings_of(key, {"K": users})
    if not fitting:
        counts = " or ".join(map(str, sorted({one.sizes["K"] for one in readings_of(key, {})})))
        fix = f"Set terminals.count to {counts}, or list that many." if counts else "Codewords must number 2, 4, … 256."
        raise InputError(f"{name} has shape {shape}, which is no codebook for {users} terminals. {fix}")
    if len(fitting) > 1:
        orders = listing(one.order for one in fitting)
        raise InputError(
            f"The axes of {name}, of shape {shape}, could be {orders} ({legend(fitting[0].layout)}). "
            "Say which with waveform.axes."
        )
    warn_of_equal_codewords(fitting[0], name, "waveform.axes")
    return fitting[0].array, f"Read {fitting[0].describe(name)}."
