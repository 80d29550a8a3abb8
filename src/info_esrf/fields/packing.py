"""From stored values to real ones, and the attributes that must not follow the new values."""

import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_FILLS = ("_FillValue", "missing_value")
# Readers would mask new values by these ranges, and writers round them to these digits.
_LIMITS = (
    *("valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range"),
    *("least_significant_digit", "significant_digits", "quantize_mode"),
)


def unpacked(variable: xr.Variable) -> xr.Variable:
    """``variable`` in physical units, with NaN wherever it is missing by any CF convention."""
    stored, attrs = variable.values, variable.attrs
    if stored.dtype.kind not in "iuf" or set(_PACKING) & set(variable.encoding):
        return variable
    invalid = np.zeros(stored.shape, dtype=bool)
    if "_FillValue" not in attrs and stored.itemsize > 1:
        invalid |= stored == np.array(netCDF4.default_fillvals[stored.dtype.str[1:]], stored.dtype)
    limits = np.ravel(attrs.get("valid_range", []))
    low, high = limits if len(limits) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for limit, beyond in ((low, np.less), (high, np.greater)):
        # A range of another kind of number is meant for the unpacked values, against CF.
        if np.asarray(limit).dtype.kind == stored.dtype.kind and "_Unsigned" not in attrs:
            invalid |= beyond(stored, np.asarray(limit))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # several fill values are fine
        only_numbers: Any = {
            "decode_times": False,
            "decode_timedelta": False,
            "decode_coords": False,
        }
        decoded = xr.decode_cf(xr.Dataset({"_": variable}), **only_numbers)["_"].variable.load()
    if not invalid.any():
        return decoded
    values = np.where(invalid, np.nan, decoded.values)
    return xr.Variable(decoded.dims, values, decoded.attrs, decoded.encoding)


def is_continuous(variable: xr.Variable) -> bool:
    """Whether it holds real numbers, packed or not, rather than flags or counts."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    return stored.kind == "f" or bool({"scale_factor", "add_offset"} & set(variable.encoding))


def with_values(variable: xr.Variable, values: np.ndarray) -> xr.Variable:
    """``variable`` holding new values, as floats that nothing inherited can clip or mask."""
    encoding: dict[Any, Any] = dict(variable.encoding)
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    dropped = [*_PACKING, *_LIMITS, "dtype"]
    if stored.kind != "f" or set(_PACKING) & set(encoding):
        dropped += _FILLS
    elif all(name in encoding for name in _FILLS):
        encoding["missing_value"] = encoding["_FillValue"]
    dtype = stored if stored.kind == "f" else np.result_type(variable.dtype, np.float32)
    return xr.Variable(
        variable.dims,
        values.astype(dtype.newbyteorder("="), copy=False),
        {key: value for key, value in variable.attrs.items() if key not in _LIMITS},
        {key: value for key, value in encoding.items() if key not in dropped},
    )
