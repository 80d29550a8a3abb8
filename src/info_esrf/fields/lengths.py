"""Localization lengths as people write them, and positions in units of those lengths."""

import math
import re

import numpy as np
import xarray as xr

from info_esrf.fields.conventions import units_of
from info_esrf.fields.grid import Grid

EARTH_RADIUS = 6_371_000.0
# Each unit's kind, and its size in metres or pascals.
_UNITS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), ("length", 1.0)),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), ("length", 1e3)),
    "cm": ("length", 0.01),
    "pa": ("pressure", 1.0),
    **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), ("pressure", 100.0)),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), ("angle", 1.0)),
}


def parse_length(name: str, given: str | float | None) -> tuple[float, str]:
    """The number, which is infinite for "none", and its unit in lower case."""
    text = str(given).strip().lower()
    if given is not None and text in ("none", "inf"):
        return math.inf, ""
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z°]*)", text)
    if not match or float(match[1]) == 0 or match[2] not in ("", *_UNITS):
        raise ValueError(
            f"{name} is {given!r}; it must be a positive number, with a unit such as km, m, deg "
            "or hPa where one applies, or 'none' for no localization"
        )
    return float(match[1]), match[2]


def length_along(axis: xr.DataArray, name: str, given: str | float | None) -> float:
    """The length in the axis's own units."""
    value, unit = parse_length(name, given)
    if not unit:
        return value
    own = units_of(axis)
    if own not in _UNITS or _UNITS[own][0] != _UNITS[unit][0]:
        raise ValueError(
            f"{name} is {given!r}, but the units of {axis.name} are {own or 'not stated'}; give a "
            "plain number in the coordinate's own units"
        )
    return value * _UNITS[unit][1] / _UNITS[own][1]


def conversion(stated: str, axis: xr.DataArray) -> float:
    """The factor from a coordinate in the ``stated`` units to the axis's, where both are known."""
    theirs, ours = _UNITS.get(stated.strip().lower()), _UNITS.get(units_of(axis))
    if theirs is None or ours is None:
        return 1.0
    if theirs[0] != ours[0]:
        raise ValueError(
            f"the observations give {axis.name} in {stated}, and the ensemble in "
            f"{axis.attrs['units']}"
        )
    return theirs[1] / ours[1]


def on_unit_sphere(degrees: np.ndarray) -> np.ndarray:
    """(…, 3) positions from (…, 2) latitudes and longitudes. Their distances are chordal."""
    latitude, longitude = np.radians(np.moveaxis(degrees, -1, 0))
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], axis=-1)


def scaled_columns(grid: Grid, length: str | float) -> np.ndarray:
    """The (columns, axes) horizontal positions, in units of ``length``."""
    columns = grid.columns().reshape(-1, len(grid.horizontal))
    if not grid.spherical:
        return columns / [length_along(axis, "length", length) for axis in grid.horizontal]
    value, unit = parse_length("length", length)
    kind, size = _UNITS.get(unit, ("length" if math.isinf(value) else None, 1.0))
    if kind not in ("length", "angle"):
        raise ValueError(
            f"length is {length!r}; on a latitude-longitude grid it must have a unit of distance, "
            f"as in {value:g}km or {value:g}deg"
        )
    radians = math.radians(value) if kind == "angle" else value * size / EARTH_RADIUS
    return on_unit_sphere(columns) / radians
