"""Where a <population> puts the copies of its model, as Gazebo Classic does."""

import warnings
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import sdf_pose, sizes
from simharness.formats.limits import MAX_INSTANCES, check_count
from simharness.formats.xml_tree import fault

DRAWN = ("random", "uniform")
_KINDS = (*DRAWN, "grid", "linear-x", "linear-y", "linear-z")
_MOST_CLUSTERED = 2_000


def distribution_of(population: Element) -> str:
    """Return the type of distribution of the element `population`, such as `grid`."""
    return (population.findtext("distribution/type") or "random").strip()


def positions(population: Element) -> Array:
    """Return where the element `population` puts its models, (N, 3) in metres in the world.

    Gazebo draws random positions anew at each start. Here the population's name is the seed.
    """
    if (kind := distribution_of(population)) not in _KINDS:
        raise fault(population, f"has the distribution {kind[:40]!r}, not one of {', '.join(_KINDS)}")
    pose = sdf_pose(population.find("pose"))
    return _offsets(population, kind) @ pose[:3, :3].T + pose[:3, 3]


def _offsets(population: Element, kind: str) -> Array:
    if kind == "grid":
        (grid,) = population.findall("distribution")[:1]
        counts = [int(sizes(grid, name, 1, "1")[0]) for name in ("cols", "rows")]
        check_count(max(*counts, counts[0] * counts[1]), MAX_INSTANCES, "models of a population")
        cells = np.indices((*counts, 1)).reshape(3, -1).T
        return np.asarray((cells - (np.array([*counts, 1]) - 1) / 2) * sizes(grid, "step", 3, "0.5 0.5 0"))
    count = int(sizes(population, "model_count", 1, "1")[0])
    check_count(count, _MOST_CLUSTERED if kind == "uniform" else MAX_INSTANCES, "models of a population")
    box, cylinder = population.find("box"), population.find("cylinder")
    rng = np.random.default_rng(zlib.crc32(population.get("name", "").encode()))
    shares = rng.random((count if kind != "uniform" else max(1000, 10 * count), 3))
    if box is not None:
        if kind not in DRAWN:
            shares[:], shares[:, "xyz".index(kind[-1])] = 0.5, np.arange(count) / count
        points = (shares - 0.5) * sizes(box, "size", 3, "1 1 1")
    elif cylinder is not None and kind in DRAWN:
        radius, length = (sizes(cylinder, name, 1, "1")[0] for name in ("radius", "length"))
        around = radius * np.sqrt(shares[:, 0]) * np.exp(2j * np.pi * shares[:, 1])
        points = np.column_stack([around.real, around.imag, length * shares[:, 2]])
    else:
        raise fault(population, f"needs a <box>{' or a <cylinder>' * (kind in DRAWN)} to be {kind}")
    if kind != "uniform" or not count:
        return points
    from scipy.cluster.vq import kmeans2

    with warnings.catch_warnings(action="ignore"):  # a region of no size leaves clusters empty
        return np.asarray(kmeans2(points, points[:count], minit="matrix")[0])
