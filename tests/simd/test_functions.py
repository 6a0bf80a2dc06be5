import numba
import numpy as np
import pytest

from distmud.simd import functions, tiles
from distmud.simd.jit import helper
from distmud.simd.vector import pointer


@pytest.mark.parametrize(
    ("name", "values", "exact", "tolerance"),
    [
        ("exp2", -np.geomspace(1e-6, 115, 800), np.exp2, {"rtol": 4e-6}),
        ("rough_half_power", np.geomspace(1e-6, 115, 800), lambda x: 2**-x, {"rtol": 1.1e-4}),
        ("cos_sin", np.linspace(-3, 3, 800), lambda x: np.sin(2 * np.pi * x), {"atol": 3e-6}),
        ("log", np.geomspace(1e-36, 1e36, 8000), np.log, {"rtol": 2e-7, "atol": 1e-7}),
    ],
)
def test_elementary_functions_meet_their_stated_accuracy(name, values, exact, tolerance):
    import numba

    function = getattr(functions, name)
    if name == "cos_sin":
        function = helper(lambda turns: functions.cos_sin(turns)[1])

    @helper
    def apply(lanes, index):
        lanes[index] = function(lanes[index])

    @numba.njit
    def each(array):
        for index in range(len(array)):
            apply(pointer(array, 0), index)

    array = tiles.tiled(values)
    expected = exact(array.astype(float))
    each(array)
    np.testing.assert_allclose(array, expected, **tolerance)


@pytest.mark.parametrize("symbols", [1, 8, 21])
def test_tiles_round_trip_and_are_aligned(symbols):
    array = np.arange(6 * symbols, dtype=np.float32).reshape(2, 3, symbols)
    tiled = tiles.tiled(array)
    assert tiled.ctypes.data % 64 == 0
    assert np.array_equal(tiles.by_symbol(tiled, symbols), array.transpose(2, 0, 1))


def test_the_soft_sign():
    llrs = np.r_[np.linspace(-45, 45, 8000), [1e30, -1e30] * 4].astype(np.float32).repeat(2).reshape(-1, tiles.WIDTH)
    found = llrs.copy()
    _soft_signs(found)
    assert np.abs(found - np.tanh(llrs / 2)).max() < 3e-4


@numba.njit
def _soft_signs(values):
    for index in range(len(values)):
        pointer(values, index)[0] = functions.soft_sign(pointer(values, index)[0])
