"""From a table or a dataset of observations to the rows of H."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from info_esrf.checks import require_choice
from info_esrf.fields.axes import LATITUDE_NAMES, LONGITUDE_NAMES, Grid
from info_esrf.fields.interpolation import horizontal_weights, linear_weights, row_products
from info_esrf.fields.state import Field
from info_esrf.fields.table import column_key, is_missing, to_numbers, where

USED, MISSING, OUTSIDE, MASKED, OUTLIER = "used", "missing", "outside the grid", "masked", "outlier"
_KERNEL_NAMES = ("averaging_kernel", "kernel", "weights", "weight")


@dataclass(frozen=True)
class Observations:
    """A table as it was given, and the (observation, level) weights of a NetCDF file."""

    table: pd.DataFrame
    kernel: xr.DataArray | None = None

    @classmethod
    def of(cls, given: pd.DataFrame | xr.Dataset) -> "Observations":
        if isinstance(given, pd.DataFrame):
            return cls(given)
        if not isinstance(given, xr.Dataset):
            raise ValueError(
                f"observations is a {type(given).__name__}; it must be a DataFrame or a Dataset"
            )
        values = [name for name in given.variables if column_key(name) == "value"]
        if not values or given[values[0]].ndim != 1:
            raise ValueError("the observations must have a variable 'value' with one dimension")
        (dim,), count = given[values[0]].dims, given[values[0]].size
        columns = {
            name: np.broadcast_to(_as_text(array.values), count)
            for name, array in given.variables.items()
            if array.dims in ((), (dim,))
        }
        table = pd.DataFrame(columns, pd.RangeIndex(count, name="the observation at index"))
        wide = [name for name, array in given.items() if array.ndim == 2 and dim in array.dims]
        kernels = [name for name in wide if column_key(name) in _KERNEL_NAMES] or wide
        if len(kernels) > 1:
            raise ValueError(f"the vertical weights could be any of {kernels}; name one 'kernel'")
        return cls(table, given[kernels[0]].transpose(dim, ...) if kernels else None)

    def column(self, names: Iterable[object]) -> str | None:
        """The table's column with the first of ``names`` that it has."""
        for key in map(column_key, names):
            found = [column for column in self.table.columns if column_key(column) == key]
            if len(found) > 1:
                raise ValueError(f"the observations have {len(found)} columns named {key}")
            if found and key:
                return found[0]
        return None

    def required_column(self, names: list[object]) -> str:
        column = self.column(names)
        if column is None:
            present = ", ".join(map(str, self.table.columns))
            raise ValueError(f"the observations have no column {names[0]}; they have {present}")
        return column

    def variables(self, dataset: xr.Dataset, known: list[str], updated: list[str]) -> np.ndarray:
        """The ensemble variable that each row observes; empty where that is missing."""
        column, only = self.column(["variable"]), updated[0] if len(updated) == 1 else ""
        if column is None:
            if not only:
                raise ValueError(
                    f"the ensemble has several variables ({', '.join(updated)}), so the "
                    "observations need a column 'variable'"
                )
            return np.full(len(self.table), only, dtype=object)
        spellings = {dataset[name].attrs.get("standard_name"): name for name in known}
        spellings |= {name.lower(): name for name in known} | {name: name for name in known}
        cells, names = self.table[column].map(lambda cell: str(cell).strip()), {}
        for row, cell in enumerate(cells):
            if cell not in names:
                names[cell] = spellings.get(cell) or spellings.get(cell.lower())
                if names[cell] is None and is_missing(cell):
                    names[cell] = only
                elif names[cell] is None:
                    require_choice(f"{where(self.table, row)}: variable", cell, known)
        return cells.map(names).to_numpy(dtype=object)


def locate(
    observations: Observations, variables: np.ndarray, fields: dict[str, Field]
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The rows with their ``value``, ``error_std`` and ``status``, and H on the stacked fields."""
    value, error = (observations.required_column([name]) for name in ("value", "error_std"))
    columns = {
        name: _coordinate_columns(observations, field.grid)
        for name, field in fields.items()
        if name in variables
    }
    needed = [value, error, *(c for listed in columns.values() for c in listed if c is not None)]
    numbers = to_numbers(observations.table[list(dict.fromkeys(needed))])
    _refuse_impossible(numbers, value, error)

    rows = pd.DataFrame({"variable": variables}, observations.table.index)
    rows["value"], rows["error_std"] = numbers[value].to_numpy(), numbers[error].to_numpy()
    status = np.full(len(rows), MISSING, dtype=object)
    blocks = []
    for name, field in fields.items():
        if name not in columns:
            blocks.append(sparse.csr_array((len(rows), field.size)))
            continue
        *horizontal, vertical = columns[name]
        points = numbers[horizontal].to_numpy()
        heights = numbers[vertical].to_numpy() if vertical else np.full(len(rows), np.nan)
        levels, placed = _vertical_weights(field.grid, heights, observations.kernel)
        complete = (
            (variables == name)
            & placed
            & numbers[[value, error, *horizontal]].notna().all(axis=1).to_numpy()
        )

        points = np.where(complete[:, None], points, np.nan)
        weights = row_products(horizontal_weights(field.grid, points), levels)
        status[complete] = np.where(np.diff(weights.indptr) > 0, USED, OUTSIDE)[complete]
        status[abs(weights) @ (~field.active).astype(float) > 0] = MASKED
        blocks.append(weights[:, np.flatnonzero(field.active)])
    return rows.assign(status=status), sparse.hstack(blocks, format="csr")


def _coordinate_columns(observations: Observations, grid: Grid) -> list[str | None]:
    """The horizontal coordinates' columns, then the vertical's or None."""
    spellings: list[list[object]] = [[axis.name] for axis in grid.horizontal]
    if grid.spherical:
        spellings = [[*LATITUDE_NAMES, *spellings[0]], [*LONGITUDE_NAMES, *spellings[1]]]
    columns: list[str | None] = [observations.required_column(names) for names in spellings]
    if grid.vertical is None:
        return [*columns, None]
    names = [grid.vertical.name, grid.vertical.attrs.get("standard_name", "")]
    find = observations.required_column if observations.kernel is None else observations.column
    return [*columns, find(names)]


def _refuse_impossible(numbers: pd.DataFrame, value: str, error: str) -> None:
    bad = np.isinf(numbers)
    bad[error] |= (numbers[error] <= 0) & numbers[value].notna()
    if bad.to_numpy().any():
        row, column = np.argwhere(bad.to_numpy())[0]
        name = numbers.columns[column]
        need = "positive and finite" if name == error else "finite"
        raise ValueError(
            f"{where(numbers, row)}: {name} is {numbers.iat[row, column]:g}; it must be {need}"
        )


def _vertical_weights(
    grid: Grid, heights: np.ndarray, kernel: xr.DataArray | None
) -> tuple[sparse.csr_array, np.ndarray]:
    """The (rows, levels) weights, and which rows say where in the vertical they are."""
    if grid.vertical is None:
        return sparse.csr_array(np.ones((len(heights), 1))), np.ones(len(heights), dtype=bool)
    if kernel is None:
        return linear_weights(grid.vertical, heights), ~np.isnan(heights)
    weights = _on_model_levels(kernel, grid.vertical)
    whole, absent = np.isfinite(weights).all(axis=1), np.isnan(weights).all(axis=1)
    points = linear_weights(grid.vertical, np.where(absent, heights, np.nan))
    placed = (whole & weights.any(axis=1)) | (absent & ~np.isnan(heights))
    return points + sparse.csr_array(np.where(whole[:, None], weights, 0)), placed


def _on_model_levels(kernel: xr.DataArray, vertical: xr.DataArray) -> np.ndarray:
    dim, weights = kernel.dims[1], kernel.values.astype(float)
    if kernel.sizes[dim] == vertical.size:
        if dim not in kernel.coords:
            return weights
        theirs, ours = np.argsort(kernel[dim].values), np.argsort(vertical.values)
        if np.allclose(kernel[dim].values[theirs], vertical.values[ours], rtol=1e-5, atol=0):
            return weights[:, theirs[np.argsort(ours)]]
    raise ValueError(
        f"{kernel.name} is given on {dim} = {kernel[dim].values.tolist()}; it must be on the "
        f"ensemble's levels, {vertical.name} = {vertical.values.tolist()}"
    )


def _as_text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "SO":
        return values
    decode = np.frompyfunc(
        lambda v: v.decode(errors="replace") if isinstance(v, bytes) else v, 1, 1
    )
    return np.asarray(decode(values))
