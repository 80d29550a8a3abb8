"""Reading ensembles and observations from files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from info_esrf.fields.axes import find_member_dim
from info_esrf.fields.packing import unpacked
from info_esrf.fields.table import read_table

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_netcdf(path: Path, join_characters: bool = False) -> xr.Dataset:
    """The file with its numbers unpacked. Times stay numbers, so any calendar will do."""
    _signature(path)  # the NetCDF library would take a name that is no file for a URL
    try:
        raw = xr.load_dataset(
            path.absolute(),
            engine="netcdf4",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            concat_characters=join_characters,
        )
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot read {path} as NetCDF: {reason}") from None
    # The library reads zeros where a classic file has been cut short.
    stored = sum(
        variable.nbytes for variable in raw.variables.values() if variable.dtype.kind in "if"
    )
    if _signature(path).startswith(b"CDF") and path.stat().st_size < stored:
        raise ValueError(f"{path} is truncated: its variables take more bytes than it has")
    variables = {name: unpacked(variable) for name, variable in raw.variables.items()}
    return xr.Dataset(variables, attrs=raw.attrs).set_coords(raw.coords)


def read_observations(path: Path) -> pd.DataFrame | xr.Dataset:
    signature = _signature(path)
    if signature in _SPREADSHEET_SIGNATURES:
        raise ValueError(f"{path} is a spreadsheet or an archive; save the table as CSV")
    return read_netcdf(path, True) if signature in _NETCDF_SIGNATURES else read_table(path)


def join_members(
    files: Sequence[xr.Dataset], paths: Sequence[Path], given_dim: str | None
) -> tuple[xr.Dataset, str]:
    """One dataset from the members' files, and its member dimension.

    A variable that is the same in all the files, such as the orography, stays single.
    """
    first = files[0]
    dim = given_dim or find_member_dim(first) or _new_member_dim(first)
    files = [
        _on_grid_of(first, file, dim, paths[0], path)
        for file, path in zip(files, paths, strict=True)
    ]
    joined = {}
    for name, variable in first.variables.items():
        parts = [file.variables[name].to_base_variable() for file in files]
        if dim not in variable.dims and all(part.equals(parts[0]) for part in parts[1:]):
            joined[name] = variable
            continue
        if dim not in variable.dims:
            sizes = [{dim: file.sizes.get(dim, 1)} for file in files]
            parts = [
                part.set_dims(size | dict(part.sizes))
                for part, size in zip(parts, sizes, strict=True)
            ]
        values = np.concatenate([part.values for part in parts], axis=parts[0].get_axis_num(dim))
        joined[name] = xr.Variable(parts[0].dims, values, variable.attrs, variable.encoding)
    return xr.Dataset(joined, attrs=first.attrs).set_coords(first.coords), dim


def in_order_of(model: xr.Dataset, dataset: xr.Dataset, member_dim: str) -> xr.Dataset:
    """``dataset`` with each coordinate running the way that it does in ``model``."""
    for name in model.indexes.keys() & dataset.indexes.keys() - {member_dim}:
        if not model.indexes[name].equals(dataset.indexes[name]):
            rank = np.argsort(np.argsort(model[name].values))
            dataset = dataset.isel({name: np.argsort(dataset[name].values)[rank]})
    return dataset


def _new_member_dim(first: xr.Dataset) -> str:
    for name, variable in first.variables.items():
        if variable.ndim == 0 and variable.attrs.get("standard_name", name) == "realization":
            return str(name)
    return "member"


def _on_grid_of(
    first: xr.Dataset, file: xr.Dataset, dim: str, first_path: Path, path: Path
) -> xr.Dataset:
    """``file`` with its dimensions and their values in the order of ``first``."""
    for name, variable in first.variables.items():
        if name not in file.variables or set(file[name].dims) != set(variable.dims):
            raise ValueError(
                f"{path} has no variable {name}{variable.dims}, which {first_path} has"
            )
        if file[name].attrs.get("units") != variable.attrs.get("units") and variable.size > 1:
            raise ValueError(f"{path} has {name} in other units than {first_path}")
    for name, size in first.sizes.items():
        if name != dim and file.sizes[name] != size:
            raise ValueError(
                f"{path} has {file.sizes[name]} values of {name}; {first_path} has {size}"
            )
    ordered = in_order_of(first, file, dim)
    ordered = ordered.assign(
        {
            n: ordered[n].variable.transpose(*v.dims)
            for n, v in first.variables.items()
            if v.ndim > 1
        }
    )
    for name, axis in first.coords.items():
        if axis.size > 1 and dim not in axis.dims and axis.dtype.kind in "iuf":
            if not np.allclose(ordered[name], axis, rtol=1e-6, atol=0, equal_nan=True):
                raise ValueError(f"{path} is on another grid than {first_path}: {name} differs")
            ordered = ordered.assign_coords({name: axis.variable})
    return ordered


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
