"""Writing a copy of a NetCDF file with some variables replaced.

Everything else is copied as it is stored, groups, types and packing included, which a round trip
through xarray would not do.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from info_esrf.fields.outcome import with_history


def write_like(
    template: Path, path: Path, replaced: Mapping[str, xr.Variable], action: str
) -> None:
    """Write ``template`` to ``path`` with new values for ``replaced``, and a line of history."""
    sizes = {str(dim): size for new in replaced.values() for dim, size in new.sizes.items()}
    with netCDF4.Dataset(template.absolute()) as source:
        model = source.data_model
        grows = any(size != len(source.dimensions.get(dim, ())) for dim, size in sizes.items())
        # Classic files limit a variable's size, and allow an unlimited dimension only first.
        if model != "NETCDF4" and (grows or sum(new.nbytes for new in replaced.values()) > 2**30):
            model = "NETCDF4"
        with netCDF4.Dataset(path.absolute(), "w", format=model) as target:
            _copy_group(source, target, replaced, sizes)
            target.history = with_history(_attributes(source), action)["history"]


def _copy_group(
    source: Any, target: Any, replaced: Mapping[str, xr.Variable], sizes: Mapping[str, int]
) -> None:
    target.setncatts(_attributes(source))
    for name, size in ({n: len(d) for n, d in source.dimensions.items()} | dict(sizes)).items():
        unlimited = name in source.dimensions and source.dimensions[name].isunlimited()
        target.createDimension(name, None if unlimited else size)
    for name, old in source.variables.items():
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        if name in replaced:
            variable = replaced[name].transpose(..., *old.dimensions)
            dims, (values, attrs) = variable.dims, _stored(variable)
        else:
            dims, values, attrs = old.dimensions, old[...], _attributes(old)
        numeric = name in replaced and values.dtype.kind in "iuf"
        filters = old.filters() or {}
        new = target.createVariable(
            name,
            values.dtype if numeric else _datatype(old, target),
            dims,
            fill_value=attrs.pop("_FillValue", None),
            **{key: filters[key] for key in ("zlib", "complevel", "shuffle") if key in filters},
        )
        new.set_auto_maskandscale(False)
        new.set_auto_chartostring(False)
        new.setncatts(attrs)
        if np.size(values):
            new[...] = values
    for name, group in source.groups.items():
        _copy_group(group, target.createGroup(name), {}, {})


def _stored(variable: xr.Variable) -> tuple[np.ndarray, dict[Any, Any]]:
    """The values and attributes to write, with NaN turned into the fill value."""
    values, attrs, encoding = variable.values, dict(variable.attrs), variable.encoding
    if "coordinates" in encoding:
        attrs["coordinates"] = encoding["coordinates"]
    if values.dtype.kind != "f":
        return values.astype(object) if values.dtype.kind == "U" else values, attrs
    fills = [name for name in ("_FillValue", "missing_value") if encoding.get(name) is not None]
    if fills or np.isnan(values).any():
        fill = values.dtype.type(np.ravel(encoding[fills[0]])[0] if fills else np.nan)
        attrs |= dict.fromkeys(fills or ["_FillValue"], fill)
        values = np.where(np.isnan(values), fill, values)
    return values, attrs


def _datatype(old: Any, target: Any) -> Any:
    kind = old.datatype
    if old.dtype is str or isinstance(kind, np.dtype):
        return old.dtype
    known = target.enumtypes | target.cmptypes | target.vltypes
    if kind.name in known:
        return known[kind.name]
    if isinstance(kind, netCDF4.EnumType):
        return target.createEnumType(kind.dtype, kind.name, kind.enum_dict)
    create = target.createVLType if isinstance(kind, netCDF4.VLType) else target.createCompoundType
    return create(kind.dtype, kind.name)


def _attributes(holder: Any) -> dict[Any, Any]:
    return {name: holder.getncattr(name) for name in holder.ncattrs()}
