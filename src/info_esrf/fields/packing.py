"""From stored values to real ones, and the attributes that must not follow the new values."""

import warnings
from contextlib import suppress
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
    if variable.dtype.kind not in "iuf":
        return variable
    decoded = variable if set(_PACKING) & set(variable.encoding) else _decoded(variable)
    invalid = _beyond_valid_range(decoded)
    if "_FillValue" not in variable.attrs and variable.dtype.itemsize > 1:
        unwritten = netCDF4.default_fillvals[variable.dtype.str[1:]]
        invalid = invalid | (variable.values == np.array(unwritten, variable.dtype))
    return (
        decoded.copy(data=np.where(invalid, np.nan, decoded.values)) if invalid.any() else decoded
    )


def _decoded(variable: xr.Variable) -> xr.Variable:
    variable = variable.to_base_variable()
    variable.attrs = dict(variable.attrs)
    if "missing_value" in variable.attrs and variable.dtype.kind == "f":
        with suppress(ValueError):  # files give it as text, or in more digits than the data have
            fill = np.asarray(variable.attrs["missing_value"]).astype(variable.dtype)
            variable.attrs["missing_value"] = fill[()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # several fill values are fine
        only_numbers: Any = {
            "decode_times": False,
            "decode_timedelta": False,
            "decode_coords": False,
        }
        return xr.decode_cf(xr.Dataset({"_": variable}), **only_numbers)["_"].variable.load()


def _beyond_valid_range(decoded: xr.Variable) -> np.ndarray:
    attrs, encoding = decoded.attrs, decoded.encoding
    both = np.ravel(attrs.get("valid_range", []))
    limits = both if len(both) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    invalid = np.zeros((), dtype=bool)
    for limit, side in zip(limits, (-1, 1), strict=True):
        kind = np.asarray(limit).dtype.kind
        if kind in "iu" and "_Unsigned" not in encoding and {*_PACKING} & {*encoding}:
            invalid = invalid | (side * (((decoded.values - offset) / scale).round() - limit) > 0)
        elif kind in "iuf" and not {*_PACKING} & {*encoding}:
            invalid = invalid | (decoded.values > limit if side > 0 else decoded.values < limit)
    return invalid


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
