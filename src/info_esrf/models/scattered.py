"""A test problem of any size: a smooth field on a square grid, observed at random points."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

OBSERVATION_VARIANCE = 0.25
LOCALIZATION_LENGTH = 5.0


@dataclass(frozen=True)
class ScatteredProblem:
    coordinates: np.ndarray
    ensemble: np.ndarray
    """(members, n)."""
    truth: np.ndarray
    observation_matrix: sparse.csr_array
    observations: np.ndarray


def scattered_problem(side: int, members: int, rng: np.random.Generator) -> ScatteredProblem:
    """Fields of unit variance, smoothed over 3 grid points, with a tenth of the points observed."""
    size = side**2
    fields = np.empty((members + 1, size))
    for field in fields:
        field[:] = ndimage.gaussian_filter(rng.standard_normal((side, side)), 3, mode="wrap").flat
        field /= field.std()
    observed = rng.choice(size, size // 10, replace=False)
    noise = np.sqrt(OBSERVATION_VARIANCE) * rng.standard_normal(len(observed))
    return ScatteredProblem(
        coordinates=np.indices((side, side), dtype=float).reshape(2, -1).T,
        ensemble=fields[:-1],
        truth=fields[-1],
        observation_matrix=sparse.eye_array(size, format="csr")[observed],
        observations=fields[-1, observed] + noise,
    )
