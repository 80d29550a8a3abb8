"""Where a variable's values lie."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from info_esrf.fields import conventions as cf


@dataclass(frozen=True)
class Grid:
    """The coordinates of one variable.

    Attributes
    ----------
    horizontal : list of DataArray
        Latitude and longitude in degrees if ``spherical``, and otherwise Cartesian coordinates.
    """

    horizontal: list[xr.DataArray]
    spherical: bool
    vertical: xr.DataArray | None

    @property
    def horizontal_dims(self) -> list[str]:
        return list(dict.fromkeys(str(dim) for axis in self.horizontal for dim in axis.dims))

    @property
    def dims(self) -> list[str]:
        """The order in which the variable is flattened, the vertical last."""
        return self.horizontal_dims + (
            [] if self.vertical is None else [str(self.vertical.dims[0])]
        )

    @property
    def levels(self) -> int:
        return 1 if self.vertical is None else self.vertical.size

    @property
    def rectilinear(self) -> bool:
        one_each = len(self.horizontal_dims) == len(self.horizontal)
        return one_each and all(axis.ndim == 1 for axis in self.horizontal)

    def columns(self) -> np.ndarray:
        """The horizontal coordinates of each column, as (*horizontal shape, axes)."""
        spread = xr.broadcast(*(xr.DataArray(axis.variable) for axis in self.horizontal))
        return np.stack([axis.transpose(*self.horizontal_dims).values for axis in spread], axis=-1)


def grid_of(dataset: xr.Dataset, name: str, member_dim: str) -> Grid | None:
    """The grid of a variable, or None if it is not a field."""
    if any(variable.attrs.get("bounds") == name for variable in dataset.variables.values()):
        return None
    dims = [str(dim) for dim in dataset[name].dims if dim != member_dim]
    horizontal = _on_sphere(dataset, name, member_dim)
    spherical = bool(horizontal)
    arrays = [dataset[key] for key in dataset.variables]
    # In a file of maps, a variable without both is a zonal mean or a time series.
    if not (spherical or (any(map(cf.is_latitude, arrays)) and any(map(cf.is_longitude, arrays)))):
        horizontal = _cartesian(dataset, name, member_dim, dims)
    if not horizontal:
        return None

    covered = {dim for axis in horizontal for dim in axis.dims}
    others = [dim for dim in dims if dim not in covered and dataset.sizes[dim] > 1]
    upright = (
        [dim for dim in others if cf.is_vertical(dataset[dim])]
        or [dim for dim in others if not cf.is_time(dataset[dim])]
        or [
            dim
            for dim in dims
            if dim in dataset.coords and dim not in covered and cf.is_vertical(dataset[dim])
        ]
    )
    if extra := [dim for dim in others if dim not in upright[:1]]:
        raise ValueError(
            f"{name} has the dimension {extra[0]!r} of size {dataset.sizes[extra[0]]}, which is "
            "neither the members, horizontal nor the vertical. Select one of its values first, or "
            "leave the variable out with --variables."
        )
    return Grid(horizontal, spherical, _axis(dataset[upright[0]]) if upright else None)


def _find(
    dataset: xr.Dataset, name: str, member_dim: str, is_wanted: Callable[[xr.DataArray], bool]
) -> xr.DataArray | None:
    """The coordinate of that kind which spans only dimensions that the variable has."""
    field = dataset[name]
    listed = str(field.encoding.get("coordinates", field.attrs.get("coordinates", ""))).split()
    for key in sorted(map(str, dataset.variables), key=lambda key: key not in listed):
        whole = dataset[key]
        if key != name and is_wanted(whole):
            single = [dim for dim in whole.dims if whole.sizes[dim] == 1 and whole.ndim > 1]
            found = whole.isel(dict.fromkeys([member_dim, *single], 0), missing_dims="ignore")
            if found.ndim and set(found.dims) <= set(field.dims):
                if member_dim in whole.dims and whole.std(member_dim).max() > 1e-4:
                    raise ValueError(f"{key} differs between the members; they must share a grid")
                return _axis(found)
    return None


def _on_sphere(dataset: xr.Dataset, name: str, member_dim: str) -> list[xr.DataArray]:
    """Latitude and longitude in degrees, or nothing."""
    found = [_find(dataset, name, member_dim, kind) for kind in (cf.is_latitude, cf.is_longitude)]
    axes = [
        axis.copy(data=np.degrees(axis.values)) if cf.units_of(axis).startswith("rad") else axis
        for axis in found
        if axis is not None
    ]
    if len(axes) < 2:
        return _unrotated(dataset, name, member_dim)
    if (furthest := float(abs(axes[0]).max())) > 90.001:
        raise ValueError(f"{axes[0].name} reaches {furthest:g}; it must be within ±90")
    return _separated(axes)


def _unrotated(dataset: xr.Dataset, name: str, member_dim: str) -> list[xr.DataArray]:
    """The true latitude and longitude of a grid that has only those about a rotated pole."""
    rows = _find(
        dataset, name, member_dim, lambda a: a.attrs.get("standard_name") == "grid_latitude"
    )
    across = _find(
        dataset, name, member_dim, lambda a: a.attrs.get("standard_name") == "grid_longitude"
    )
    poles = [v.attrs for v in dataset.variables.values() if "grid_north_pole_latitude" in v.attrs]
    if rows is None or across is None or not poles:
        return []
    pole, (rows, across) = poles[0], xr.broadcast(rows, across)
    tilt, north = np.radians(pole["grid_north_pole_latitude"]), np.radians(rows.values)
    east = np.radians(across.values - pole.get("north_pole_grid_longitude", 0))
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    latitude = np.arcsin(np.clip(np.cos(tilt) * x + np.sin(tilt) * z, -1, 1))
    from_pole = np.arctan2(-y, np.cos(tilt) * z - np.sin(tilt) * x)
    longitude = np.degrees(from_pole) + pole["grid_north_pole_longitude"]
    return [
        xr.DataArray(np.degrees(latitude), dims=rows.dims, name="latitude"),
        xr.DataArray(longitude, dims=rows.dims, name="longitude"),
    ]


def _cartesian(
    dataset: xr.Dataset, name: str, member_dim: str, dims: list[str]
) -> list[xr.DataArray]:
    # Unlike a latitude, an x or y that has members is a field in its own right.
    fields = [key for key, array in dataset.items() if key != name and member_dim in array.dims]
    dataset = dataset.drop_vars(fields)
    named = [_find(dataset, name, member_dim, kind) for kind in (cf.is_x, cf.is_y)]
    axes = [axis for axis in named if axis is not None and axis.size > 1]
    if any(axis.ndim > 1 for axis in axes):
        return _separated(axes)
    covered = {dim for axis in axes for dim in axis.dims}
    rest = [dataset[dim] for dim in dims if dim not in covered and dataset.sizes[dim] > 1]
    rest = [axis for axis in rest if not cf.is_time(axis)]
    level = [axis for axis in rest if not cf.is_vertical(axis)]
    # A lone vertical axis is simply the line along which the field lies.
    axes += [_axis(axis) for axis in (level if axes or level else rest)]
    return sorted(axes, key=cf.direction_of)


def _separated(axes: list[xr.DataArray]) -> list[xr.DataArray]:
    """Two-dimensional coordinates that only repeat one-dimensional ones, as those."""
    reduced = []
    for axis in axes:
        constant = [
            dim for dim in axis.dims if (axis.variable == axis.variable.isel({dim: 0})).all()
        ]
        reduced.append(axis.isel(dict.fromkeys(constant, 0), drop=True))
    if all(axis.ndim == 2 for axis in axes) and Grid(reduced, False, None).rectilinear:
        return reduced
    return axes


def _axis(array: xr.DataArray) -> xr.DataArray:
    if array.dtype.kind not in "iuf":
        raise ValueError(f"the coordinate {array.name} holds {array.dtype}; it must hold numbers")
    return xr.DataArray(
        array.values.astype(float), dims=array.dims, name=array.name, attrs=array.attrs
    )
