"""Users whom the samples can hardly tell apart.

Each factor that holds two such users sees little but their sum. Message passing then hands one guess of who sent
what from factor to factor, counts it as fresh evidence each time, and ends sure of it, right or wrong.
"""

from typing import Any

import numpy as np
import scipy.sparse

from distmud.arrays import BoolArray, ComplexArray
from distmud.errors import listing, warn

MOST_LLR = 3.0  # stands for 5% of errors, about what such users suffer
_ALIKE = 0.85  # squared correlation over all samples
_AUDIBLE = 4.0  # below this SNR, the noise keeps the LLRs modest
_RESOLVED = 25.0  # an enumeration settles a swap of two users that moves the samples by this much


def lookalikes(codebook: ComplexArray, channel: ComplexArray, exact: BoolArray) -> BoolArray:
    """(K,), for a channel (N, K, J) over unit noise. `exact` marks the users that no factor takes as Gaussian."""
    users = len(codebook)
    columns = (channel.transpose(1, 0, 2) * codebook[:, 0, :, None]).reshape(users, -1)
    energy = (columns.real**2 + columns.imag**2).sum(axis=1)
    unit: Any = columns * ((energy > _AUDIBLE) / np.sqrt(energy.clip(1)))[:, None]
    unit = scipy.sparse.csr_array(unit) if users > 256 else unit
    likeness = abs(unit @ unit.conj().T) ** 2
    first, second = (likeness > _ALIKE).nonzero()
    swap = 2 * (1 - likeness[first, second]) * np.maximum(energy[first], energy[second])
    # Two users who share one factor alone close no cycle.
    cycle = (first != second) & (((columns[first] != 0) & (columns[second] != 0)).sum(axis=1) > 1)
    return np.isin(np.arange(users), first[cycle & ((swap < _RESOLVED) | ~(exact[first] & exact[second]))])


def warn_of_lookalikes(method: str, users: BoolArray) -> None:
    if users.any():
        warn(
            f"These users arrive with nearly the same channel as another: {listing(np.flatnonzero(users))}. "
            f"{method} may mix them up and be overconfident, so detect limits their LLRs to ±{MOST_LLR:g}. "
            "Give them other signatures, or use central-mpa."
        )
