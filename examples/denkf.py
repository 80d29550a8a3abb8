"""A filter of one's own: the deterministic EnKF of Sakov and Oke (2008)."""

from dataclasses import dataclass

import numpy as np

import info_esrf as ie


@dataclass
class DEnKF:
    share: float = 0.5  # of the Kalman gain, for the perturbations

    def update(self, problem, rng):
        c = problem.covariance.dense()  # HBHᵀ, in units where R = I
        weights = np.linalg.solve(np.eye(len(c)) + c, problem.right_hand_sides)
        increments = problem.covariance.cross(weights)  # K times [innovation, W]
        return ie.Update(increments[:, 0], problem.perturbations - self.share * increments[:, 1:])
