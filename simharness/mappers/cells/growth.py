"""Enlarging arrays that are too big to copy often, or to hold twice."""

import numpy as np

from simharness.core.arrays import Array

GROWTH = 1.1


def enlarged(holder: object, name: str, rows: int) -> Array:
    """Return the array that is the attribute `name` of `holder`, grown to `rows` rows. The new ones are zero.

    Where it can, the system moves the array's pages and copies none. NumPy allows that only while nothing
    else refers to the array, which is why it is given by name; otherwise the result is a copy.
    """
    try:
        getattr(holder, name).resize((rows, *getattr(holder, name).shape[1:]))
    except ValueError:
        array = getattr(holder, name)
        return np.concatenate([array, np.zeros((rows - len(array), *array.shape[1:]), array.dtype)])
    return getattr(holder, name)
