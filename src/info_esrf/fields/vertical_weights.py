"""The weights that an observation gives to the levels of its column."""

import numpy as np
import xarray as xr
from scipy import sparse

from info_esrf.fields.interpolation import linear_weights
from info_esrf.fields.table import column_key

_KERNEL_NAMES = ("averaging_kernel", "kernel", "weights", "weight")


def find_kernel(observations: xr.Dataset, dim: str) -> xr.DataArray | None:
    """The averaging kernel on (``dim``, level). One on the levels alone serves every row."""
    spanning = {column_key(n): n for n, array in observations.items() if set(array.dims) - {dim}}
    name = next((spanning[key] for key in _KERNEL_NAMES if key in spanning), None)
    if name is None:
        return None
    levels = [other for other in observations[name].dims if other != dim]
    if len(levels) > 1:
        raise ValueError(f"{name} is on {observations[name].dims}; it must be on ({dim}, levels)")
    along = [
        key for key, array in observations.items() if list(array.dims) == levels and key != name
    ]
    kernel = observations.set_coords(along)[name]
    if dim not in kernel.dims:
        kernel = kernel.expand_dims({dim: observations.sizes[dim]})
    return kernel.transpose(dim, ...)


def vertical_weights(
    vertical: xr.DataArray | None, heights: np.ndarray, kernel: xr.DataArray | None
) -> tuple[sparse.csr_array, np.ndarray]:
    """The (rows, levels) weights, and which rows say where in the vertical they are."""
    if vertical is None:
        return sparse.csr_array(np.ones((len(heights), 1))), np.ones(len(heights), dtype=bool)
    if vertical.size == 1:  # a row need not name the only level, but must not name another
        heights, kernel = np.where(np.isnan(heights), vertical.item(), heights), None
    if kernel is None:
        return linear_weights(vertical, heights), ~np.isnan(heights)
    weights = _on_model_levels(kernel, vertical)
    whole, absent = np.isfinite(weights).all(axis=1), np.isnan(weights).all(axis=1)
    points = linear_weights(vertical, np.where(absent, heights, np.nan))
    placed = (whole & weights.any(axis=1)) | (absent & ~np.isnan(heights))
    return points + sparse.csr_array(np.where(whole[:, None], weights, 0)), placed


def _on_model_levels(kernel: xr.DataArray, vertical: xr.DataArray) -> np.ndarray:
    dim, weights = kernel.dims[1], kernel.values.astype(float)
    named = (vertical.name, dim)
    axis = next((kernel[n] for n in named if n in kernel.coords and kernel[n].dims == (dim,)), None)
    if kernel.sizes[dim] == vertical.size:
        if axis is None:
            return weights
        theirs, ours = np.argsort(axis.values), np.argsort(vertical.values)
        if np.allclose(axis.values[theirs], vertical.values[ours], rtol=1e-5, atol=0):
            return weights[:, theirs[np.argsort(ours)]]
    found = (
        f"{kernel.sizes[dim]} levels" if axis is None else f"{axis.name} = {axis.values.tolist()}"
    )
    raise ValueError(
        f"{kernel.name} is given on {found}; it must be on the ensemble's levels, "
        f"{vertical.name} = {vertical.values.tolist()}"
    )
