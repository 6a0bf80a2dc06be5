"""How many floats the kernels take at a time."""

import os

from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found, unused-ignore]

from distmud.errors import InputError

VARIABLE = "DISTMUD_LANES"


def lanes() -> int:
    """16 with AVX-512, and otherwise 8. Either runs on any processor, so a variable can ask for the other."""
    given = os.environ.get(VARIABLE)
    if not given:
        return 16 if __cpu_features__.get("AVX512BW") else 8
    if given not in ("8", "16"):
        raise InputError(f"{VARIABLE} is {given!r}. Set it to 8 or 16, or unset it.")
    return int(given)
