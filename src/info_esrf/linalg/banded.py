"""Direct solves with a sparse symmetric matrix, by Cholesky factors within its band.

Unlike a general sparse factorization, this one's memory is known before it starts.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from info_esrf.linalg.shifted import IndefiniteError, ShiftedSum


def bandwidth(matrix: sparse.csr_array) -> int:
    entries = matrix.tocoo()
    return int(np.abs(entries.row - entries.col).max(initial=0))


def band_cholesky(matrix: sparse.csr_array, shift: float = 0.0) -> np.ndarray:
    """The lower factor of ``matrix`` + shift·I, in LAPACK's band storage."""
    lower = sparse.tril(matrix, format="coo")
    band = np.zeros((bandwidth(matrix) + 1, matrix.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    band[0] += shift
    return linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)


class BandedSolver:
    """For a sparse C, reordered so that its band is narrow."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        self._matrix = matrix[self._order][:, self._order]
        self.entries = matrix.shape[0] * (bandwidth(self._matrix) + 1)
        """In one factor."""

    def solve(self, task: ShiftedSum, rhs: np.ndarray) -> np.ndarray:
        columns = np.zeros_like(rhs)
        for shift, weights in zip(task.shifts, task.weights, strict=True):
            wanted = np.ix_(self._order, np.flatnonzero(weights))
            try:
                solved = linalg.cho_solve_banded(
                    (band_cholesky(self._matrix, shift), True), rhs[wanted]
                )
            except linalg.LinAlgError:
                raise IndefiniteError from None
            columns[wanted] += weights[weights != 0] * solved
        return columns
