"""A user's own received samples, with their channel and codebook."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from distmud.arrays import Array
from distmud.errors import InputError, listing
from distmud.readers.array_file import candidates, choose_variable, read_arrays
from distmud.readers.axes import Reading, codebook_readings, legend, plausible, readings, warn_of_equal_codewords
from distmud.readers.codebook_file import CODEBOOK_NAMES, read_codebooks

NAMES = {
    "received": ("received", "y", "rx"),
    "channel": ("channel", "h"),
    "codebook": CODEBOOK_NAMES,
    "noise": ("noise_variance", "noise_var", "N0", "sigma2"),
    "matching": ("matching", "Q"),
}
_LAYOUTS = {"received": ["TNJ"], "channel": ["NKJ", "TNKJ"], "matching": ["KJ"]}
_NEEDED = ("received", "channel", "codebook")


class Samples(NamedTuple):
    """The arguments of `detect`."""

    received: Array
    channel: Array
    codebook: Array  # (K, M, N), or (K, N) signatures
    noise_variance: Array | None
    matching: Array | None
    sources: list[str]  # which variable was read as what


def read_samples(
    path: Path, codebook_path: Path | None, axes: Mapping[str, str | None], variables: Mapping[str, str]
) -> Samples:
    """`axes` and `variables` hold what the user said of each array in NAMES."""
    arrays = read_arrays(path)
    stored = dict.fromkeys(NAMES, arrays)
    places = dict.fromkeys(NAMES, path)
    orders = dict(axes)
    if codebook_path:
        stored["codebook"], order = read_codebooks(codebook_path)
        places["codebook"] = codebook_path
        orders["codebook"] = order or axes["codebook"]
    found = {
        role: candidates(stored[role], names, places[role], variables.get(role), or_any=stored[role] is not arrays)
        for role, names in NAMES.items()
    }

    def read(role: str, key: str) -> list[Reading]:
        given = orders[role], key, f"--{role}-axes"
        array = stored[role][key]
        return codebook_readings(array, *given) if role == "codebook" else readings(array, _LAYOUTS[role], *given)

    def fits(keys: tuple[str, ...]) -> bool:
        with suppress(InputError):
            return bool(_agreeing([read(role, key) for role, key in zip(_NEEDED, keys, strict=True)]))
        return False

    def choose(role: str, usable: list[str]) -> str:
        option = f"--variable {role}=NAME"
        return choose_variable(stored[role], found[role], NAMES[role], places[role], option, usable.__contains__)

    together = list(filter(fits, itertools.product(*(found[role] for role in _NEEDED))))
    keys = {role: choose(role, [fit[place] for fit in together]) for place, role in enumerate(_NEEDED)}
    agreeing = _agreeing([read(role, key) for role, key in keys.items()])
    if not agreeing:
        shapes = ", ".join(f"{key} {stored[role][key].shape}" for role, key in keys.items())
        raise InputError(
            f"The arrays in {path} fit together in no order of their axes: {shapes}. They must be TNJ, NKJ or TNKJ, "
            f"and KMN or KN, in any order ({legend('TNKJM')}). Check their sizes."
        )
    chosen = _only(_NEEDED, agreeing, path)
    warn_of_equal_codewords(chosen["codebook"], keys["codebook"], "--codebook-axes")
    sizes = chosen["received"].sizes | chosen["channel"].sizes
    if found["matching"]:
        fitting = {key: [one for one in read("matching", key) if one.agrees(sizes)] for key in found["matching"]}
        key = keys["matching"] = choose("matching", [key for key in fitting if fitting[key]])
        if not fitting[key]:
            raise InputError(
                f"{key} in {path} has shape {arrays[key].shape}, but a matching needs {sizes['K']} users and "
                f"{sizes['J']} satellites. Mend it, or rename it if it is none."
            )
        chosen |= _only(("matching",), [(one,) for one in fitting[key]], path)
    sources = [f"{role}: {reading.describe(keys[role])}." for role, reading in chosen.items()]
    variance = None
    if found["noise"]:
        key = choose("noise", [key for key in found["noise"] if arrays[key].size in (1, sizes["J"])])
        variance = arrays[key].squeeze()
        sources = [*sources, f"noise: {key}."]
    received, channel, codebook = (chosen[role].array for role in _NEEDED)
    return Samples(
        received, channel, codebook, variance, chosen["matching"].array if "matching" in chosen else None, sources
    )


def _agreeing(options: list[list[Reading]]) -> list[tuple[Reading, ...]]:
    """The readings of received, channel and codebook in which all sizes agree."""
    fits = [
        (received, channel, book)
        for received, channel, book in itertools.product(*options)
        if channel.agrees(received.sizes) and book.agrees(channel.sizes)
    ]
    allowed = plausible([fit[2] for fit in fits])
    return [fit for fit in fits if any(fit[2] is book for book in allowed)]


def _only(roles: tuple[str, ...], fits: list[tuple[Reading, ...]], path: Path) -> dict[str, Reading]:
    unsure = {role: sorted({fit[place].order for fit in fits}) for place, role in enumerate(roles)}
    if asks := [f"--{role}-axes ({listing(orders)})" for role, orders in unsure.items() if len(orders) > 1]:
        raise InputError(
            f"The axes in {path} can be read in several ways ({legend('TNKJM')}). Say which with {' and '.join(asks)}."
        )
    return dict(zip(roles, fits[0], strict=True))
