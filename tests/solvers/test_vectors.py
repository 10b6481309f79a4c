"""The vector type, and the small libraries on top of it, against NumPy."""

import numba
import numpy as np
import pytest
from helpers import gaussian

from slplink.solvers.kernels import tails, tiles, vector_fft
from slplink.solvers.kernels.vector_arrays import (
    as_complex_vectors,
    as_vectors,
    lanes_to_rows,
    new_vectors,
    next_rows,
    rows_to_lanes,
)
from slplink.solvers.kernels.vectors import (
    LANES,
    any_lane,
    as_complex,
    conj,
    floor,
    in_lane,
    inner,
    larger,
    power_of_two,
    smaller,
    sqrt,
    sum_of_lanes,
    where,
)

rng = np.random.default_rng(0)


def in_vectors(values, dtype):
    """From complex values ``[..., n, lanes]`` to the real array ``[..., n complex vectors]``."""
    return np.stack([values.real, values.imag], axis=-2).reshape(*values.shape[:-2], -1).astype(dtype)


def from_vectors(array, lanes):
    parts = array.reshape(*array.shape[:-1], -1, 2, lanes)
    return parts[..., 0, :] + 1j * parts[..., 1, :]


@numba.njit
def every_operation(given, found):
    z, out = as_complex_vectors(given), as_complex_vectors(found)
    a, b, p, q, total = z[0], z[1], z[2].real, z[2].imag, 0.0
    for i in range(3):
        total += z[i]
    out[0], out[1], out[2], out[3] = a * conj(b) - 2j * a, (p - a) / q + (b - 3), -a * p + total, inner(a, b)
    out[4] = as_complex(sqrt(abs(p)), floor(3 * q))
    out[5] = as_complex(larger(p, q), smaller(p, 0.5))
    out[6] = where((p < q) & ~(p > 0) | (q >= 1), a, 7)
    out[7] = where((p <= 0) ^ (floor(q) == 0), 1.0, 2j)
    return sum_of_lanes(p), in_lane(q, 5), any_lane(p > 100), any_lane(p == in_lane(p, 7))


@pytest.mark.parametrize(("dtype", "lanes", "accuracy"), [(np.float64, 8, 1e-13), (np.float32, 16, 1e-4)])
def test_each_operation_is_numpys_in_every_lane(dtype, lanes, accuracy):
    given, found = in_vectors(gaussian(rng, 3, lanes), dtype), np.zeros(8 * 2 * lanes, dtype)
    a, b, c = z = from_vectors(given, lanes)
    p, q = c.real, c.imag
    assert every_operation(given, found) == (pytest.approx(p.sum(), accuracy), q[5], False, True)
    expected = [a * b.conj() - 2j * a, (p - a) / q + b - 3, z.sum(axis=0) - a * p, (a.conj() * b).real]
    expected += [np.sqrt(abs(p)) + 1j * np.floor(3 * q), np.maximum(p, q) + 1j * np.minimum(p, 0.5)]
    expected += [np.where((p < q) & ~(p > 0) | (q >= 1), a, 7), np.where((p <= 0) ^ (np.floor(q) == 0), 1, 2j)]
    np.testing.assert_allclose(from_vectors(found, lanes), expected, rtol=accuracy)


@numba.njit
def through_lanes(array, first):
    """Return some rows, doubled, in an array of zeros, and what the lanes held."""
    rows, vectors = np.empty(LANES, np.int64), new_vectors((array.shape[1],), np.complex128)
    result, held = np.zeros_like(array), np.empty((LANES, array.shape[1]), np.complex128)
    next_rows(first, len(array), rows)
    rows_to_lanes(array, rows, vectors)
    for i in range(array.shape[1]):
        for lane in range(LANES):
            held[lane, i] = complex(in_lane(vectors[i].real, lane), in_lane(vectors[i].imag, lane))
        vectors[i] *= 2
    lanes_to_rows(result, rows, vectors)
    return result, held


@pytest.mark.parametrize("width", [1, 3, 4, 5, 8, 11])
def test_rows_of_any_length_go_into_the_lanes_and_back(width):
    array = gaussian(rng, 13, width)
    for first in (2, 9):
        result, held = through_lanes(array, first)
        assert np.array_equal(held, array[np.minimum(np.arange(first, first + 8), 12)])
        assert np.array_equal(result[first : first + 8], 2 * array[first : first + 8])
        assert not np.delete(result, np.s_[first : first + 8], axis=0).any()


@numba.njit
def exponentials(x):
    found = np.empty((2, len(x)))
    given, out = as_vectors(x), as_vectors(found)
    for i in range(given.shape[0]):
        out[0, i], out[1, i] = tails.decay(given[i]), power_of_two(floor(300 - given[i]))
    return found


def test_the_exponentials_are_numpys():
    x = np.linspace(0, 708, 8000)
    decayed, powers = exponentials(x)
    np.testing.assert_allclose(decayed, np.exp(-x), rtol=1e-12)
    assert np.array_equal(powers, 2 ** np.floor(300 - x))
    assert (exponentials(np.full(8, 1e300))[0] < 1e-307).all()


@numba.njit
def transformed(plan, x):
    y, room = np.empty_like(x), np.empty_like(x)
    vector_fft.transform(plan, as_complex_vectors(x), as_complex_vectors(y), as_complex_vectors(room))
    return y


def test_the_transform_of_any_length_is_numpys():
    for length in (*range(1, 37), 77, 101, 280, 288, 1024):
        x = gaussian(rng, length, 16)
        for inverse, expected in ((False, np.fft.fft(x, axis=0)), (True, length * np.fft.ifft(x, axis=0))):
            found = transformed(vector_fft.planned(length, inverse), in_vectors(x, np.float32))
            np.testing.assert_allclose(from_vectors(found, 16), expected, atol=1e-5 * length**0.5)


@numba.njit
def solved(matrix, z):
    inverse_pivots = np.empty(len(z))
    tiles.factor(matrix, inverse_pivots)
    tiles.solve_factored(matrix, inverse_pivots, z)
    return z


@pytest.mark.parametrize("size", [8, 16, 24, 32, 56, 104])
def test_the_factorisation_in_tiles_solves_as_numpy_does(size):
    root, z = rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    matrix = root @ root.T
    np.testing.assert_allclose(solved(np.triu(matrix), z.copy()), np.linalg.solve(matrix, z), atol=1e-12)
