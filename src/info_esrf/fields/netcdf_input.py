"""Reading ensembles and observations from files."""

from pathlib import Path

import pandas as pd
import xarray as xr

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


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
