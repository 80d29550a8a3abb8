"""The weights that take a gridded field to points. A point outside the grid gets an empty row."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from info_esrf.fields.grid import Grid
from info_esrf.fields.lengths import on_unit_sphere

# A point this close to a node, as a share of the cell, is on it: coordinates are often float32.
_ON_NODE = 1e-4


def horizontal_weights(grid: Grid, points: np.ndarray) -> sparse.csr_array:
    """(points, columns): linear on a rectilinear grid, and the nearest column on any other."""
    if not grid.rectilinear:
        return _nearest(grid, points)
    if grid.spherical:
        return _on_sphere(grid.horizontal[0], grid.horizontal[1], points[:, 0], points[:, 1])
    weights = linear_weights(grid.horizontal[0], points[:, 0])
    for axis, positions in zip(grid.horizontal[1:], points.T[1:], strict=True):
        weights = row_products(weights, linear_weights(axis, positions))
    return weights


def linear_weights(axis: xr.DataArray, positions: np.ndarray) -> sparse.csr_array:
    if not np.isfinite(axis.values).all() or len(np.unique(axis.values)) < axis.size:
        raise ValueError(f"the coordinate {axis.name} has missing or repeated values")
    order = np.argsort(axis.values)
    return _between(axis.values[order], order, axis.size, positions)


def row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Row i is the Kronecker product of the two matrices' rows i."""
    entries = left.tocoo()
    scaled = right[entries.row].tocoo()  # one row of `right` for each entry of `left`
    columns = entries.col[scaled.row].astype(np.int64) * right.shape[1] + scaled.col
    return sparse.csr_array(
        (entries.data[scaled.row] * scaled.data, (entries.row[scaled.row], columns)),
        shape=(left.shape[0], left.shape[1] * right.shape[1]),
    )


def _between(
    nodes: np.ndarray, columns: np.ndarray, size: int, positions: np.ndarray
) -> sparse.csr_array:
    """Linear weights on ascending ``nodes``, which stand for those ``columns`` of ``size``."""
    if len(nodes) == 1:
        cell = np.zeros(len(positions), int)
        share = np.where(np.isclose(positions, nodes[0], rtol=1e-6), 0.0, np.nan)
    else:
        cell = np.clip(np.searchsorted(nodes, positions) - 1, 0, len(nodes) - 2)
        width = nodes[cell + 1] - nodes[cell]
        share = (positions - nodes[cell]) / width
        near = np.clip(2e-7 * np.abs(nodes).max() / width, _ON_NODE, 0.01)
        share = np.where(np.abs(share - share.round()) < near, share.round(), share)
    rows = np.flatnonzero((share >= 0) & (share <= 1))
    pairs = columns[np.minimum([cell[rows], cell[rows] + 1], len(nodes) - 1)]
    weights = sparse.csr_array(
        (np.concatenate([1 - share[rows], share[rows]]), (np.tile(rows, 2), pairs.ravel())),
        shape=(len(positions), size),
    )
    weights.eliminate_zeros()
    return weights


def _on_sphere(
    latitudes: xr.DataArray, longitudes: xr.DataArray, north: np.ndarray, east: np.ndarray
) -> sparse.csr_array:
    nodes, columns = np.unique(longitudes.values % 360, return_index=True)
    gaps = np.diff(nodes, append=nodes[0] + 360)
    cyclic = len(nodes) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
    # A regional grid starts after its widest gap, wherever the date line falls.
    first = 0 if cyclic else (gaps.argmax() + 1) % len(nodes)
    columns, origin = np.roll(columns, -first), nodes[first]
    nodes = (np.roll(nodes, -first) - origin) % 360
    if not cyclic:
        margin = (360 - nodes[-1]) / 2
        offsets = (east - origin + margin) % 360 - margin
        along = _between(origin + nodes, columns, longitudes.size, origin + offsets)
        return row_products(linear_weights(latitudes, north), along)

    closed = (np.append(nodes, 360), np.append(columns, columns[0]), longitudes.size)
    along = _between(*closed, (east - origin) % 360)
    # Past the last row of a global grid, interpolate towards that row's mean at the pole.
    rows, to_pole = np.sort(latitudes.values), np.zeros(len(north))
    spacing = np.diff(rows).max(initial=0)
    for edge, pole in ((rows[0], -90), (rows[-1], 90)):
        if 0 < abs(pole - edge) <= 1.01 * spacing:
            share = (north - edge) / (pole - edge)
            capped = (share > _ON_NODE) & (share <= 1)
            to_pole[capped], north = share[capped], np.where(capped, edge, north)
    row_mean = np.bincount(columns, minlength=longitudes.size)[None] / len(columns)
    along = sparse.diags_array(1 - to_pole) @ along
    along += sparse.csr_array(to_pole[:, None]) @ sparse.csr_array(row_mean)
    return row_products(linear_weights(latitudes, north), along)


def _nearest(grid: Grid, points: np.ndarray) -> sparse.csr_array:
    nodes, valid = grid.columns(), np.isfinite(points).all(axis=1)
    if grid.spherical:
        valid &= np.abs(points[:, 0]) <= 90
        nodes, points = on_unit_sphere(nodes), on_unit_sphere(points)
    flat = nodes.reshape(-1, nodes.shape[-1])
    located = np.flatnonzero(np.isfinite(flat).all(axis=1))
    tree, rows = KDTree(flat[located]), np.flatnonzero(valid)
    distance, nearest = tree.query(points[rows])
    nearest = located[nearest]
    if nodes.ndim > 2:  # a point within the grid is within half a cell's diagonal of a node
        sides = [_longer_side(nodes, axis) for axis in range(nodes.ndim - 1)]
        reach = 0.55 * np.linalg.norm(sides, axis=0).ravel()[nearest]
    else:  # a list of points has no cells, so go by the distance to a node's neighbours
        reach = tree.query(flat[nearest], [min(5, len(located))])[0][:, 0]
    inside = distance <= reach + 1e-7
    entries = (np.ones(inside.sum()), (rows[inside], nearest[inside]))
    return sparse.csr_array(entries, shape=(len(points), len(flat)))


def _longer_side(nodes: np.ndarray, axis: int) -> np.ndarray:
    """The distance from each node to the further of its two neighbours along ``axis``."""
    before = np.linalg.norm(np.diff(nodes, axis=axis, prepend=np.nan), axis=-1)
    after = np.linalg.norm(np.diff(nodes, axis=axis, append=np.nan), axis=-1)
    return np.nan_to_num(np.fmax(before, after))
