import numba
import numpy as np

from simharness.core import lanes


@numba.njit
def _exercise(floats, words, out):
    a, b = lanes.load(floats, 0), lanes.load(floats, 8)
    mixed = lanes.minimum(a * 2.0 + b, 1) - lanes.root(lanes.size(b)) / 3
    lanes.store(out, 0, mixed)
    lanes.store(out, 8, lanes.signed_byte(lanes.gather(words, 7 - lanes.numbers(), 2, 1), 3))
    mask = lanes.bits((a < b) & (lanes.numbers() > 1))
    return lanes.total(mixed), lanes.least(mixed), lanes.largest(mixed), mask, lanes.lowest(mask)


def test_lanes_agree_with_numpy():
    rng = np.random.default_rng(2)
    floats, words = rng.normal(size=16).astype(np.float32), rng.integers(-128, 128, (8, 8), np.int8)
    (a, b), out = floats.reshape(2, 8), np.zeros((2, 8), np.float32)
    total, least, largest, mask, lowest = _exercise(floats, words, out)
    assert np.array_equal(out, [np.minimum(a * 2 + b, 1) - np.sqrt(np.abs(b)) / 3, words[::-1, 7]])
    assert np.allclose([total, least, largest], [out[0].sum(), out[0].min(), out[0].max()])
    chosen = np.flatnonzero((a < b) & (np.arange(8) > 1))
    assert (mask, lowest) == ((1 << chosen).sum(), chosen[0])
