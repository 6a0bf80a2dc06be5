"""Decoders that are told some bits, by LLRs of any large size."""

import numpy as np
import pytest

from distmud import LteTurbo, NrLdpc
from distmud.coding.trellis import interleavers


def block_errors(code, scale, known, mark):
    """Of 100 blocks, at an Eb/N0 of 3 dB."""
    generator = np.random.default_rng(0)
    bits = generator.integers(2, size=(100, code.k))
    signs = 1 - 2.0 * code.encode(bits)
    variance = signs[0].size / code.k / 2 / 10**0.3
    llrs = (scale * 2 / variance * (signs + np.sqrt(variance) * generator.standard_normal(signs.shape))).reshape(
        100, -1
    )
    llrs[:, :known] = mark * signs.reshape(100, -1)[:, :known]
    return (code.decode(llrs.reshape(signs.shape), early_stop=isinstance(code, NrLdpc)) != bits).any(axis=1).sum()


@pytest.mark.parametrize("code", [LteTurbo(304), NrLdpc(304, 912)], ids=repr)
@pytest.mark.parametrize("scale", [1e-3, 1, 300])
@pytest.mark.parametrize(("known", "mark"), [(8, 1e5), (8, 1e38), (8, np.inf), (250, 1e9), (550, 1e6)])
def test_known_bits_only_help(code, scale, known, mark):
    assert block_errors(code, scale, known, mark) <= block_errors(code, scale, 0, 0) <= 1


def test_the_turbo_code_has_all_of_ltes_sizes():
    sizes = [*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32), *range(2048, 6145, 64)]
    assert list(interleavers()) == sizes
    for k, (f1, f2) in interleavers().items():
        steps = np.arange(k)
        assert len(np.unique((f1 * steps + f2 * steps**2) % k)) == k
    assert block_errors(LteTurbo(6144), 1, 0, 0) == 0
