import numpy as np
import pytest

from simharness.core.context import layout, pack, unpack
from simharness.core.jit import kernel, pointer

TABLE = layout(values=int, shape=(int, 2), scale=float, offset=(float, 3))


@kernel
def read(address):
    table = unpack(address, TABLE)
    last = pointer(table.values, np.float32)[table.shape[0] * table.shape[1] - 1]
    return last, table.scale, table.offset[2]


def test_compiled_code_reads_what_was_packed():
    values = np.arange(6, dtype=np.float32).reshape(2, 3)
    context = pack(TABLE, offset=[1, 2, 3.5], scale=0.1, shape=values.shape, values=values.ctypes.data)
    assert read(context.ctypes.data) == (5.0, 0.1, 3.5)


def test_a_forgotten_field_is_refused():
    with pytest.raises(TypeError, match="offset"):
        pack(TABLE, values=0, shape=0, scale=1.0)
