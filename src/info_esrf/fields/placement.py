"""The localization of a set of fields."""

import math
import warnings

import numpy as np
import xarray as xr

from info_esrf.covariance.distance import DistanceLocalization
from info_esrf.fields.conventions import direction_of, surface_of, units_of
from info_esrf.fields.grid import Grid
from info_esrf.fields.lengths import length_along, parse_length, scaled_columns
from info_esrf.fields.state import Field


def localization_of(
    fields: list[Field], length: str | float, vertical_length: str | float | None
) -> DistanceLocalization | None:
    """Gaspari-Cohn in the distance whose parts are each in units of their own length."""
    grids = [field.grid for field in fields]
    heights = _scaled_heights(grids, length, vertical_length)
    if heights is None and _is_none("length", length):
        return None
    if len({grid.spherical or tuple(map(direction_of, grid.horizontal)) for grid in grids}) > 1:
        names = [[axis.name for axis in grid.horizontal] for grid in grids]
        raise ValueError(
            f"cannot tell how the variables' axes correspond: {names}; give them the attribute "
            "axis = 'X' or 'Y', or leave some variables out with --variables"
        )
    parts = []
    for index, field in enumerate(fields):
        columns = scaled_columns(field.grid, length)
        points = np.repeat(columns, field.grid.levels, axis=0)
        if heights is not None:
            points = np.column_stack([points, np.tile(heights[index], len(columns))])
        parts.append(points[field.active])
    return DistanceLocalization(np.vstack(parts), length=1.0)


def _is_none(name: str, length: str | float) -> bool:
    return math.isinf(parse_length(name, length)[0])


def _scaled_heights(
    grids: list[Grid], length: str | float, vertical_length: str | float | None
) -> list[np.ndarray] | None:
    """Each grid's levels in units of the vertical length; None for no vertical localization."""
    axes = [grid.vertical for grid in grids if grid.vertical is not None and grid.levels > 1]
    if vertical_length is not None and _is_none("vertical_length", vertical_length):
        return None
    if not axes:
        if vertical_length is not None:
            _warn("the vertical length is unused: no variable has levels")
        return None
    main = axes[0]
    if vertical_length is None:
        plain = not grids[0].spherical and units_of(main) == units_of(grids[0].horizontal[0])
        if not (plain and main.name == "z"):
            if not _is_none("length", length):
                _warn(f"there is no localization along {main.name}; give --vertical-length")
            return None
        vertical_length = length
    if len({units_of(axis) for axis in axes}) > 1:
        listed = ", ".join(sorted({f"{axis.name} ({axis.attrs.get('units')})" for axis in axes}))
        raise ValueError(f"one vertical length cannot serve {listed}; use --variables")

    scale = length_along(main, "vertical_length", vertical_length)
    # A single level in other units, such as a height of 2 m among pressures, is the surface.
    return [
        grid.vertical.values / scale
        if grid.vertical is not None and units_of(grid.vertical) == units_of(main)
        else np.array([_surface(main) / scale])
        for grid in grids
    ]


def _surface(axis: xr.DataArray) -> float:
    level = surface_of(axis)
    if level is None:
        level = float(axis.min())
        _warn(
            f"variables without levels are placed at {axis.name} = {level:g}; if the surface is at "
            f"the other end, give {axis.name} the attribute positive = 'down'"
        )
    return level


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
