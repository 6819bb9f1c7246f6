"""A distinct colour, hatching and dash for each of any number of series."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

FIRST = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's
LIGHTNESS = (25, 82)  # in CIELAB: dark enough to show on white, and light enough for black dots on it
CHROMA = 70  # a more saturated colour would stand out from the first seven
STROKES = "/\\.-|o"


class Style(NamedTuple):
    """How one series is drawn."""

    colour: str
    hatch: str
    """A hatching for Matplotlib. After the first seven series, colours alone are hard to tell apart."""
    dash: str
    """A dash pattern for plotly, for the same reason."""


@cache
def styles(count: int) -> list[Style]:
    """Return the styles of `count` series. Each keeps its style when more are added, up to some hundreds."""
    plain = [Style(colour, "", "solid") for colour in FIRST[:count]]
    hatches = (
        "".join(strokes) * 3
        for size in itertools.count(1)
        for strokes in itertools.combinations_with_replacement(STROKES, size)
    )
    dashes = (f"{2 + 5 * (n % 3)}px,3px" + ",2px,3px" * (n // 3) for n in itertools.count())
    return plain + [Style(*look) for look in zip(_further(count - len(plain)), hatches, dashes, strict=False)]


def _further(count: int) -> list[str]:
    """Choose more colours, each the one that looks least like all before it."""
    if not count:
        return []
    from matplotlib.colors import to_hex, to_rgb
    from skimage.color import rgb2lab

    levels = np.linspace(0, 1, max(12, round((4 * count) ** (1 / 3)) + 1))
    rgb = np.array(list(itertools.product(levels, repeat=3)))
    lab = rgb2lab(rgb)
    is_usable = (LIGHTNESS[0] < lab[:, 0]) & (lab[:, 0] < LIGHTNESS[1]) & (np.hypot(*lab.T[1:]) < CHROMA)
    rgb, lab = rgb[is_usable], lab[is_usable]
    first = rgb2lab(np.array([to_rgb(colour) for colour in FIRST]))
    gaps, found = np.linalg.norm(lab[:, None] - first, axis=2).min(axis=1), []
    for _ in range(count):
        best = gaps.argmax()
        found.append(to_hex(rgb[best]))
        gaps = np.minimum(gaps, np.linalg.norm(lab - lab[best], axis=1))
    return found
