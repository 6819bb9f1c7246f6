"""From a survey's coordinate system to level, true metres."""

from contextlib import suppress
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.formats.geometry.shape import Shape

MAX_DISTORTION = 0.002  # UTM and national grids stay within it, and their users want their coordinates kept
BEYOND_DEG = 8.0  # countries stretch one zone over their neighbours
# GeoTIFF's keys, and its codes for models and units.
_MODEL, _GEODETIC, _PROJECTION, _UNIT, _VERTICAL, _VERTICAL_UNIT = 1024, 2048, 3072, 3076, 4096, 4099
_WGS_84 = {2: 4326, 3: 4978}  # for a geographic and a geocentric model
_METRES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


def in_true_metres(points: Array, wkt: str | None, keys: dict[int, int]) -> Shape:
    """Return a survey's points as a cloud that is level and true to scale.

    A projection that is true to scale at the site keeps its coordinates. Any other system becomes east, north
    and height, in metres from the middle of the points.

    Args:
        points: (N, 3), in the file's coordinate system.
        wkt: That system as well-known text, if the file has it.
        keys: The file's GeoTIFF keys by id, which are used otherwise.

    Raises:
        InputError: If the points do not lie on the Earth in that system.
    """
    crs, across, up = _stated(wkt, keys)
    notes: tuple[str, ...] = ()
    if crs is not None and len(points) and np.isfinite(points).all():
        with np.errstate(all="ignore"):
            level = _levelled(points, crs, across or 1.0, up)
        if isinstance(level, Shape):
            return level
        notes = level
    if across is None:
        notes += ("it states no unit: metres are assumed unless env.units is set",)
    elif (across, up or across) != (1, 1):
        notes += (f"its stated unit is {across:.6g} m across and {up or across:.6g} m up",)
    across, up = across or 1.0, up or across or 1.0
    return Shape(points * [1, 1, up / across], unit_m=across, notes=notes)


def _stated(wkt: str | None, keys: dict[int, int]) -> tuple[Any, float | None, float | None]:
    """The system, and the metres in a unit across and in one up. Each is None if it is not known."""
    if (crs := _system(wkt)) is not None:
        return crs, _unit(crs, up=False), _unit(crs, up=True)
    crs, usual = _system(keys.get(_PROJECTION)), _WGS_84.get(keys.get(_MODEL, 0))
    if crs is None and usual:
        crs = _system(keys.get(_GEODETIC))
        crs = crs if crs is not None and crs.is_geocentric == (usual == 4978) else _system(usual)
    # Ellipsoidal heights name a whole geographic system as the vertical one, of which only the height counts.
    up = _METRES.get(keys.get(_VERTICAL_UNIT, 0)) or _unit(_system(keys.get(_VERTICAL)), up=True)
    return crs, _METRES.get(keys.get(_UNIT, 0)) or _unit(crs, up=False), up or _unit(crs, up=True)


def _system(name: str | int | None) -> Any:
    pyproj = import_extra("pyproj", "scans")
    with suppress(pyproj.exceptions.CRSError):
        crs = pyproj.CRS(name)
        return crs.source_crs if crs.is_bound else crs
    return None


def _unit(crs: Any, up: bool) -> float | None:
    axes = [axis for axis in getattr(crs, "axis_info", []) if (axis.direction == "up") == up]
    return axes[0].unit_conversion_factor if axes else None


def _levelled(points: Array, crs: Any, across: float, up: float | None) -> Shape | tuple[str, ...]:
    """The converted cloud; or only notes, if it is to keep its coordinates."""
    pyproj = import_extra("pyproj", "scans")
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_projected or crs.is_geographic or crs.is_geocentric):
        return ()
    globe = f"+a={crs.ellipsoid.semi_major_metre!r} +b={crs.ellipsoid.semi_minor_metre!r}"
    heights, unit = points[:, 2] * (up or (1.0 if crs.is_geographic else across)), _unit(crs, up=False) or 1.0
    if crs.is_geocentric:
        fault, to_degrees = "is not level", pyproj.Transformer.from_pipeline(f"+proj=cart +inv {globe}")
        *angles, heights = to_degrees.transform(*(points * across).T)
    elif crs.is_geographic:
        fault, angles = "is in degrees", list(np.degrees(points[:, :2].T * unit))
    else:
        flat = points[:, :2] * (across / unit)
        probe = _unprojected(np.median(flat, axis=0) + np.eye(3, 2, -1) / unit, crs)
        if not np.isfinite(probe).all() or (distortion := _distortion(probe, globe)) <= MAX_DISTORTION:
            return ()
        fault = f"is {distortion:.1%} off true scale here"
        if not _is_meant_for(crs, probe[0][0], probe[1][0]):  # as a site's own grid under a wrong label is
            return (f"{crs.name[:80]} {fault}, but is not meant for this place: its coordinates are kept",)
        angles = _unprojected(flat, crs)
    if not (np.isfinite(angles).all() and np.abs(angles[1]).max() <= 90):
        raise InputError(f"{crs.name[:80]} {fault}, and these points do not lie on the Earth in it")
    centre = _middle(*angles)
    east, north = _local(centre, globe)(*angles)
    note = (
        f"{crs.name[:80]} {fault}: X and Y are now metres east and north of latitude {centre[1]:.7f}, "
        f"longitude {centre[0]:.7f}, and Z is the height"
    )
    return Shape(np.column_stack([east, north, heights]), notes=(note,))


def _unprojected(places: Array, crs: Any) -> list[Array]:
    """The longitudes and latitudes, in degrees, of (N, 2) places. NaN if the projection has no inverse."""
    pyproj = import_extra("pyproj", "scans")
    with suppress(pyproj.exceptions.ProjError):
        angles = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*places.T)
        return list(np.degrees(np.array(angles) * (_unit(crs.geodetic_crs, up=False) or 1.0)))
    return list(places.T * np.nan)


def _distortion(angles: list[Array], globe: str) -> float:
    """Return a projection's relative error of scale. A mirror image counts as 2.

    `angles` has the longitudes and latitudes of a place, and of those a nominal metre along X and Y from it.
    """
    places = np.array(_local((float(angles[0][0]), float(angles[1][0])), globe)(*angles))
    steps = places[:, 1:] - places[:, :1]
    return float(np.abs(1 / np.linalg.svd(steps)[1] - 1).max()) if np.linalg.det(steps) > 0 else 2.0


def _is_meant_for(crs: Any, longitude: float, latitude: float) -> bool:
    area = crs.area_of_use or getattr(_system(crs.to_epsg()), "area_of_use", None)
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360
    is_along = (longitude - area.west + BEYOND_DEG) % 360 <= width + 2 * BEYOND_DEG
    return bool(is_along and area.south - BEYOND_DEG <= latitude <= area.north + BEYOND_DEG)


def _middle(longitudes: Array, latitudes: Array) -> tuple[float, float]:
    """Return the longitude and latitude of a site's middle, even if it lies across the date line."""
    east = (longitudes - longitudes[0] + 180) % 360 - 180
    longitude = (longitudes[0] + (east.min() + east.max()) / 2 + 180) % 360 - 180
    return round(float(longitude), 7), round(float(latitudes.min() + latitudes.max()) / 2, 7)


def _local(centre: tuple[float, float], globe: str) -> Any:
    return import_extra("pyproj", "scans").Proj(f"+proj=tmerc +lon_0={centre[0]} +lat_0={centre[1]} {globe}")
