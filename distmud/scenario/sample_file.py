"""A user's own received samples, with their channel and codebook."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from distmud.arrays import Array
from distmud.errors import InputError, listing
from distmud.scenario.array_file import arrange, find, legend, pick, read_arrays, readings
from distmud.scenario.codebook_file import CODEBOOK_NAMES, read_codebook

_LAYOUTS = {"received": "TNJ", "channel": "NKJ", "codebook": "KMN"}


class Samples(NamedTuple):
    received: Array
    channel: Array
    codebook: Array  # (K, M, N), or (K, N) signatures
    noise_variance: Array | None
    matching: Array | None


def read_samples(path: Path, codebook_path: Path | None, axes: Mapping[str, str | None]) -> Samples:
    """`axes` holds the stored order of "received", "channel", "codebook" and "matching", where the user gave it."""
    stored = read_arrays(path)
    arrays = {"received": pick(stored, ("received", "y", "rx"), path), "channel": pick(stored, ("channel", "h"), path)}
    layouts = dict(_LAYOUTS)
    if arrays["channel"].ndim == 4 or "T" in (axes["channel"] or "").upper():
        layouts["channel"] = "TNKJ"
    axes = dict(axes)
    if codebook_path is None:
        arrays["codebook"] = pick(stored, CODEBOOK_NAMES, path)
    else:
        arrays["codebook"], order = read_codebook(codebook_path)
        axes["codebook"] = order or axes["codebook"]
    if arrays["codebook"].ndim == 2:
        layouts["codebook"] = "KN"
    sizes, orders = _agree(arrays, layouts, axes, path)
    done = [arrange(arrays[name], name, layouts[name], orders[name], sizes, f"--{name}-axes") for name in _LAYOUTS]
    variance, matching = find(stored, ("noise_variance", "noise_var", "N0", "sigma2")), find(stored, ("matching", "Q"))
    if matching is not None:
        matching = arrange(matching, "matching", "KJ", axes["matching"], sizes, "--matching-axes")
    return Samples(done[0], done[1], done[2], None if variance is None else variance.squeeze(), matching)


def _agree(
    arrays: Mapping[str, Array], layouts: Mapping[str, str], axes: Mapping[str, str | None], path: Path
) -> tuple[dict[str, int], dict[str, str]]:
    """The one reading of all three arrays in which their sizes agree."""
    candidates = []
    for name, array in arrays.items():
        if order := axes[name]:
            shape = arrange(array, name, layouts[name], order, {}, f"--{name}-axes").shape
            candidates.append([(order, dict(zip(layouts[name], shape, strict=True)))])
        else:
            orders = readings(array.shape, layouts[name], {})
            candidates.append([(order, dict(zip(order, (*array.shape, 1, 1, 1), strict=False))) for order in orders])
    fits = []
    for choice in itertools.product(*candidates):
        sizes = {axis: size for _, own in choice for axis, size in own.items()}
        if all(own.items() <= sizes.items() for _, own in choice):
            fits.append((sizes, dict(zip(arrays, (order for order, _ in choice), strict=True))))
    key = legend("TNKJM")
    if not fits:
        shapes = ", ".join(f"{name} {array.shape} as {layouts[name]}" for name, array in arrays.items())
        raise InputError(
            f"The arrays in {path} fit together in no order of their axes: {shapes} ({key}). Check their sizes."
        )
    unsure = {name: sorted({orders[name] for _, orders in fits}) for name in arrays}
    if asks := [f"--{name}-axes ({listing(orders)})" for name, orders in unsure.items() if len(orders) > 1]:
        raise InputError(
            f"The axes in {path} can be read in several ways ({key}). Say which with {' and '.join(asks)}."
        )
    return fits[0]
