"""The leading eigenvectors of a localization, which modulation multiplies the members with."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from info_esrf.covariance.localization import ExplicitLocalization, Localization, NoLocalization

_LARGEST_DENSE = 2500
# Eigenpairs found beyond the last one wanted, to see the whole of a repeated eigenvalue.
_SPARE = 8
# A dense solver finds this many for the price of one, which serves several values of k.
_BATCH = 32
_FOUND: WeakKeyDictionary[Localization, dict[int, Any]] = WeakKeyDictionary()


def leading_modes(localization: Localization, count: int) -> np.ndarray:
    """The (n, ≤ count) matrix M for which MMᵀ is the best approximation of L of that rank.

    Symmetric grids have repeated eigenvalues. If ``count`` splits one, any part of its eigenspace
    is as good as another, and LAPACK's choice depends on rounding. So the part is chosen here: the
    projection of fixed probe vectors.
    """
    size = localization.size
    if isinstance(localization, NoLocalization):
        return np.ones((size, 1))
    count = min(count, size)
    # Polynomial phases: fixed, yet with no symmetry that could hide an eigenvector.
    probes = np.cos(np.outer(np.arange(1.0, size + 1) ** 2, np.sqrt(np.arange(count) + 0.5)))
    needed = min(max(count + _SPARE, _BATCH if size <= _LARGEST_DENSE else 0), size)
    found = _FOUND.setdefault(localization, {})
    if needed not in found:
        found[needed] = _leading_eigenpairs(localization, needed, probes[:, 0])
    values, vectors = found[needed][0], found[needed][1].copy()

    tied = np.flatnonzero(np.abs(values - values[count - 1]) <= 1e-10 * values[0])
    if tied[-1] >= count:
        space, wanted = vectors[:, tied], count - tied[0]
        vectors[:, tied[0] : count] = space @ np.linalg.qr(space.T @ probes[:, :wanted])[0]
    return np.ascontiguousarray(vectors[:, :count] * np.sqrt(np.maximum(values[:count], 0)))


def _leading_eigenpairs(
    localization: Localization, count: int, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    size = localization.size
    if size <= max(_LARGEST_DENSE, 2 * count):
        if isinstance(localization, ExplicitLocalization):
            matrix = localization.dense_rows(slice(None))
        else:
            matrix = localization.product(np.eye(size))
        values, vectors = linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
    else:
        operator = LinearOperator(
            (size, size), lambda vector: localization.product(vector.reshape(size, 1)), dtype=float
        )
        values, vectors = eigsh(operator, count, which="LA", v0=start, ncv=min(size, 4 * count))
    return values[::-1], vectors[:, ::-1]
