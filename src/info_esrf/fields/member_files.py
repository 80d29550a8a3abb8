"""Joining one file for each member into an ensemble, and parting it again."""

from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from info_esrf.fields.conventions import find_member_dim


def join_members(
    files: Sequence[xr.Dataset], paths: Sequence[Path], given_dim: str | None
) -> tuple[xr.Dataset, str]:
    """One dataset from the members' files, and its member dimension.

    A variable that is the same in all the files, such as the orography, stays single.
    """
    first = files[0]
    dim = given_dim or find_member_dim(first) or _new_member_dim(first)
    conformed = []
    for file, path in zip(files, paths, strict=True):
        try:
            conformed.append(_like(first, file, dim))
        except ValueError as error:
            raise ValueError(f"{path} does not match {paths[0]}: {error}") from None
    joined = {}
    for name, variable in first.variables.items():
        parts = [file[name] for file in conformed]
        if dim not in variable.dims:
            if all(part.equals(parts[0]) for part in parts[1:]):
                joined[name] = variable
                continue
            parts = [
                part.set_dims({dim: file.sizes.get(dim, 1), **part.sizes})
                for part, file in zip(parts, files, strict=True)
            ]
        values = np.concatenate([part.values for part in parts], axis=parts[0].get_axis_num(dim))
        joined[name] = xr.Variable(parts[0].dims, values, variable.attrs, variable.encoding)
    return xr.Dataset(joined, attrs=first.attrs).set_coords(first.coords), dim


def part_members(
    updated: xr.Dataset, files: Sequence[xr.Dataset], dim: str
) -> list[dict[str, xr.Variable]]:
    """Each file's members, with their points in that file's order."""
    contents, start = [], 0
    for file in files:
        count = file.sizes.get(dim, 0)
        part = updated.isel({dim: slice(start, start + count) if count else start})
        start += count or 1
        contents.append(
            {str(n): array.variable for n, array in _in_order_of(file, part, dim).items()}
        )
    return contents


def _new_member_dim(first: xr.Dataset) -> str:
    for name, variable in first.variables.items():
        if variable.ndim == 0 and variable.attrs.get("standard_name", name) == "realization":
            return str(name)
    return "member"


def _in_order_of(model: xr.Dataset, dataset: xr.Dataset, member_dim: str) -> xr.Dataset:
    """``dataset`` with each coordinate running the way that it does in ``model``."""
    for name in model.indexes.keys() & dataset.indexes.keys() - {member_dim}:
        if not model.indexes[name].equals(dataset.indexes[name]):
            rank = np.argsort(np.argsort(model[name].values))
            dataset = dataset.isel({name: np.argsort(dataset[name].values)[rank]})
    return dataset


def _like(first: xr.Dataset, file: xr.Dataset, dim: str) -> dict[object, xr.Variable]:
    """The variables of ``file``, in the layout and units of ``first``."""
    if unshared := set(first.variables) ^ set(file.variables):
        raise ValueError(f"only one of them has {', '.join(sorted(map(str, unshared)))}")
    for name, size in first.sizes.items():
        if name != dim and file.sizes.get(name) != size:
            raise ValueError(f"{name} has {file.sizes.get(name, 0)} values instead of {size}")
    file = _in_order_of(first, file, dim)
    variables: dict[object, xr.Variable] = {}
    for name, model in first.variables.items():
        own = file.variables[name].to_base_variable()
        if set(own.dims) != set(model.dims):
            raise ValueError(f"{name} is on {own.dims} instead of {model.dims}")
        own = _in_units_of(model, own.transpose(*model.dims), str(name))
        if (
            name in first.coords
            and own.size > 1
            and dim not in own.dims
            and own.dtype.kind in "iuf"
        ):
            if not np.allclose(own.values, model.values, rtol=1e-6, atol=0, equal_nan=True):
                raise ValueError(f"the grid is another, since {name} differs")
            own = model.to_base_variable()
        variables[name] = own
    return variables


def _in_units_of(model: xr.Variable, own: xr.Variable, name: str) -> xr.Variable:
    theirs, ours = (str(variable.attrs.get("units", "")) for variable in (own, model))
    if theirs == ours:
        return own
    if " since " not in theirs or " since " not in ours:
        raise ValueError(f"{name} is in {theirs!r} instead of {ours!r}")
    calendar = model.attrs.get("calendar", "standard")
    return own.copy(
        data=np.asarray(
            netCDF4.date2num(netCDF4.num2date(own.values, theirs, calendar), ours, calendar)
        )
    )
