"""The principal axes of a 3×3 covariance, in closed form."""

import math

from simharness.core.jit import inlined

Symmetric = tuple[float, float, float, float, float, float]
"""xx, xy, xz, yy, yz, zz."""


@inlined
def least_axis(matrix: Symmetric) -> tuple[float, float, float, float, float]:
    """The least eigenvalue, the middle one, and the least one's unit vector."""
    xx, xy, xz, yy, yz, zz = matrix
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-12
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    cosine = math.cos(math.acos(min(max(-determinant / (2 * spread**3), -1.0), 1.0)) / 3)
    least = mean - 2 * spread * cosine
    middle = mean + spread * (cosine - math.sqrt(3 - 3 * cosine * cosine))
    a, b, c = xx - least, yy - least, zz - least
    # The adjugate of (matrix - least) is a multiple of n nᵀ: take its largest row.
    nx, ny, nz = b * c - yz * yz, xz * yz - xy * c, xy * yz - xz * b
    if a * c - xz * xz > max(nx, a * b - xy * xy):
        nx, ny, nz = ny, a * c - xz * xz, xy * xz - a * yz
    elif a * b - xy * xy > nx:
        nx, ny, nz = nz, xy * xz - a * yz, a * b - xy * xy
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    if length == 0:  # two eigenvalues are equal, and nothing picks an axis
        return least, middle, 0.0, 0.0, 1.0
    return least, middle, nx / length, ny / length, nz / length


@inlined
def _product(matrix: Symmetric, u: tuple[float, float, float], v: tuple[float, float, float]) -> float:
    xx, xy, xz, yy, yz, zz = matrix
    x, y, z = v
    return (
        u[0] * (xx * x + xy * y + xz * z)
        + u[1] * (xy * x + yy * y + yz * z)
        + u[2] * (xz * x + yz * y + zz * z)
    )


@inlined
def widest_across(
    matrix: Symmetric, x: float, y: float, z: float
) -> tuple[float, float, float, float, float]:
    """At right angles to a unit vector: the most and the least variance, and the direction of the most."""
    sign = math.copysign(1.0, z)
    scale = -1 / (sign + z)
    u = 1 + sign * x * x * scale, sign * x * y * scale, -sign * x
    v = x * y * scale, sign + y * y * scale, -y
    uu, uv, vv = _product(matrix, u, u), _product(matrix, u, v), _product(matrix, v, v)
    apart = math.sqrt((uu - vv) ** 2 + 4 * uv * uv) + 1e-12
    cosine = math.sqrt(0.5 + 0.5 * (uu - vv) / apart)
    sine = math.copysign(math.sqrt(1 - cosine * cosine), uv)
    a, b, c = cosine * u[0] + sine * v[0], cosine * u[1] + sine * v[1], cosine * u[2] + sine * v[2]
    return (uu + vv + apart) / 2, (uu + vv - apart) / 2, a, b, c
