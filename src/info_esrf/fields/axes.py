"""What the dimensions and coordinates of a dataset mean, by CF attributes or by their names."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from info_esrf.checks import require_choice

_MEMBER_NAMES = {
    *("member", "members", "member_id", "mem", "nmem", "realization", "realisation", "number"),
    *("ens", "nens", "ensemble", "ensemble_member", "ens_member", "ensmem", "ensemble_members"),
}
_VERTICAL_NAMES = {
    *("z", "lev", "level", "levels", "layer", "plev", "pressure", "pressure_level", "sigma"),
    *("height", "altitude", "alt", "depth", "model_level_number", "air_pressure", "bottom_top"),
}
LATITUDE_NAMES = ("latitude", "lat", "lats", "nav_lat", "xlat")
LONGITUDE_NAMES = ("longitude", "lon", "long", "lons", "nav_lon", "xlong")


@dataclass(frozen=True)
class Grid:
    """Where one variable's values lie.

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


def find_member_dim(dataset: xr.Dataset, given: str | None = None) -> str | None:
    dims = [str(dim) for dim in dataset.dims]
    if given is not None:
        require_choice("the member dimension", given, dims)
        return given
    for variable in dataset.variables.values():
        attrs = variable.attrs
        if variable.ndim == 1 and (
            attrs.get("standard_name") == "realization" or attrs.get("axis") == "E"
        ):
            return str(variable.dims[0])
    named = [dim for dim in dims if dim.lower() in _MEMBER_NAMES]
    return named[0] if len(named) == 1 else None


def grid_of(dataset: xr.Dataset, name: str, member_dim: str) -> Grid | None:
    """The grid of a variable, or None if it is not a field."""
    if any(variable.attrs.get("bounds") == name for variable in dataset.variables.values()):
        return None
    dims = [str(dim) for dim in dataset[name].dims if dim != member_dim]
    latitude = _find(dataset, name, member_dim, "latitude", LATITUDE_NAMES, "n")
    longitude = _find(dataset, name, member_dim, "longitude", LONGITUDE_NAMES, "e")
    spherical = latitude is not None and longitude is not None
    if latitude is not None and longitude is not None:
        horizontal = _separated([latitude, longitude])
        if abs(latitude).max() > 90.001:
            raise ValueError(
                f"{latitude.name} reaches {abs(latitude).max():g}; it must be within ±90"
            )
    elif any(
        _is(dataset[key], "latitude", LATITUDE_NAMES, "n") for key in dataset.variables
    ) and any(_is(dataset[key], "longitude", LONGITUDE_NAMES, "e") for key in dataset.variables):
        return None  # a zonal mean or a time series in a file of maps
    else:
        horizontal = _cartesian(dataset, name, member_dim, dims)
    if not horizontal:
        return None

    covered = {dim for axis in horizontal for dim in axis.dims}
    others = [dim for dim in dims if dim not in covered and dataset.sizes[dim] > 1]
    upright = [dim for dim in others if _is_vertical(dataset[dim])]
    upright = upright or [dim for dim in others if not _is_time(dataset[dim])]
    if extra := [dim for dim in others if dim not in upright[:1]]:
        raise ValueError(
            f"{name} has the dimension {extra[0]!r} of size {dataset.sizes[extra[0]]}, which is "
            "neither the members, horizontal nor the vertical. Select one of its values first, or "
            "leave the variable out with --variables."
        )
    return Grid(horizontal, spherical, _axis(dataset[upright[0]]) if upright else None)


def surface_position(vertical: xr.DataArray) -> float:
    """The end of a vertical axis that is next to the ground or to the sea's surface."""
    names = f"{vertical.name} {vertical.attrs.get('standard_name', '')}".lower()
    units = str(vertical.attrs.get("units", "")).lower()
    pressure = units.endswith(("pa", "bar", "bars", "mb")) or "pres" in names or "plev" in names
    depth = "depth" in names or units in ("m", "km", "cm") or units.startswith("met")
    if pressure or (vertical.attrs.get("positive") == "down" and not depth):
        return float(vertical.max())
    return float(vertical.values[np.abs(vertical.values).argmin()])


def _is(array: xr.DataArray, standard: str, names: tuple[str, ...], direction: str) -> bool:
    units = str(array.attrs.get("units", "")).lower().replace("degrees", "degree")
    return (
        array.attrs.get("standard_name") == standard
        or str(array.name).lower() in names
        or (bool(direction) and units.startswith((f"degree_{direction}", f"degree{direction}")))
    )


def _find(
    dataset: xr.Dataset,
    name: str,
    member_dim: str,
    standard: str,
    names: tuple[str, ...],
    direction: str = "",
) -> xr.DataArray | None:
    """The coordinate of that kind which spans only dimensions that the variable has."""
    field = dataset[name]
    listed = str(field.encoding.get("coordinates", field.attrs.get("coordinates", ""))).split()
    for key in sorted(map(str, dataset.variables), key=lambda key: key not in listed):
        found = dataset[key]
        if key != name and _is(found, standard, names, direction):
            single = [dim for dim in found.dims if found.sizes[dim] == 1 and found.ndim > 1]
            found = found.isel(dict.fromkeys([member_dim, *single], 0), missing_dims="ignore")
            if found.ndim and set(found.dims) <= set(field.dims):
                return _axis(found)
    return None


def _cartesian(
    dataset: xr.Dataset, name: str, member_dim: str, dims: list[str]
) -> list[xr.DataArray]:
    # Unlike a latitude, an x or y that differs between the members is a field in its own right.
    fields = [key for key, array in dataset.items() if key != name and member_dim in array.dims]
    dataset = dataset.drop_vars(fields)
    named = [_find(dataset, name, member_dim, f"projection_{a}_coordinate", (a,)) for a in "xy"]
    axes = [axis for axis in named if axis is not None and axis.size > 1]
    if any(axis.ndim > 1 for axis in axes):
        return _separated(axes)
    covered = {dim for axis in axes for dim in axis.dims}
    rest = [dataset[dim] for dim in dims if dim not in covered and dataset.sizes[dim] > 1]
    rest = [axis for axis in rest if not _is_time(axis)]
    level = [axis for axis in rest if not _is_vertical(axis)]
    # A lone vertical axis is simply the line along which the field lies.
    return axes + [_axis(axis) for axis in (level if axes or level else rest)]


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


def _is_vertical(axis: xr.DataArray) -> bool:
    names = {str(axis.name).lower(), axis.attrs.get("standard_name")}
    marked = axis.attrs.get("axis") == "Z" or "positive" in axis.attrs
    return marked or bool(names & _VERTICAL_NAMES)


def _is_time(axis: xr.DataArray) -> bool:
    return (
        axis.attrs.get("axis") == "T"
        or " since " in str(axis.attrs.get("units", ""))
        or "time" in str(axis.name).lower()
        or axis.dtype.kind in "mM"
    )
