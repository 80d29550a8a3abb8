"""The change of units in observation space that makes R the identity."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from info_esrf.checks import require_finite, require_symmetric
from info_esrf.covariance.operators import ObservationOperator


class Whitening:
    """S⁻¹, where SSᵀ = R: from (d,) variances or a (d, d) covariance."""

    def __init__(self, covariance: Any) -> None:
        variances = covariance if covariance.ndim == 1 else covariance.diagonal()
        require_finite("obs_covariance", variances)
        if (variances <= 0).any():
            raise ValueError(
                f"obs_covariance holds the variance {variances.min():g}; it must be positive "
                "definite, so every variance must be positive"
            )
        self._scales = 1 / np.sqrt(variances)
        self._cholesky = None
        if covariance.ndim == 2 and (covariance != 0).sum() > len(variances):
            self._cholesky = _cholesky(
                covariance.toarray() if sparse.issparse(covariance) else covariance
            )

    @property
    def correlated(self) -> bool:
        return self._cholesky is not None

    def product(self, block: np.ndarray) -> np.ndarray:
        """S⁻¹·block."""
        return self._solve(block, "N")

    def adjoint(self, block: np.ndarray) -> np.ndarray:
        """S⁻ᵀ·block."""
        return self._solve(block, "T")

    def of_operator(self, operator: ObservationOperator) -> ObservationOperator:
        """S⁻¹H."""
        if not self.correlated:
            return operator.premultiplied(sparse.diags_array(self._scales))
        shape = (operator.count, operator.count)
        return operator.premultiplied(
            LinearOperator(shape, self.product, self.adjoint, self.product, float, self.adjoint)
        )

    def _solve(self, block: np.ndarray, trans: str) -> np.ndarray:
        if self._cholesky is None:
            return self._scales[:, None] * block
        solved = linalg.solve_triangular(self._cholesky, block, trans, True, check_finite=False)
        return np.ascontiguousarray(solved)


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    require_finite("obs_covariance", covariance)
    require_symmetric("obs_covariance", covariance)
    try:
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        # Rounding lets some singular matrices through with a tiny pivot.
        if (factor.diagonal() ** 2 > 1e-14 * covariance.diagonal()).all():
            return factor
    except linalg.LinAlgError:
        pass
    raise ValueError(
        "obs_covariance has an eigenvalue that is zero or negative; it must be positive definite"
    )
