"""The GETKF on an ensemble augmented by modulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from info_esrf.checks import require_count, require_flag
from info_esrf.filters.gain import apply_increments, augmented_coefficients, refuse_static
from info_esrf.filters.protocol import Problem, SolverReport, Update
from info_esrf.linalg.compiled import kernel
from info_esrf.linalg.resources import require_memory


@dataclass(frozen=True)
class ModulatedGETKF:
    """The filter of Bishop et al. (2017).

    With L ≈ MMᵀ from the k leading eigenpairs of L, the km vectors Mⱼ∘zᵢ form an ensemble Z* with
    Z*Z*ᵀ = (MMᵀ)∘(ZZᵀ) ≈ B, and the exact gains of Z* update the original members. Z* is never
    formed whole: it is used one mode Mⱼ at a time.

    Parameters
    ----------
    factor : int
        The number of modes k.
    normalize : bool
        Rescale MMᵀ to a unit diagonal, which restores the variance that truncation loses.
        The paper does not.
    """

    factor: int = 6
    normalize: bool = False

    def __post_init__(self) -> None:
        require_count("factor", self.factor)
        require_flag("normalize", self.normalize)

    def update(self, problem: Problem, rng: np.random.Generator) -> Update:
        refuse_static(problem, "ModulatedGETKF")
        z, count = problem.perturbations, problem.operator.count
        size, members = z.shape
        factor = min(self.factor, size)
        require_memory("ModulatedGETKF", 3 * count * factor * members + 6 * size * (factor + 8))

        modes = problem.plan.modes(factor)
        if self.normalize:
            norms = np.linalg.norm(modes, axis=1, keepdims=True)
            modes = modes / np.where(norms > 0, norms, 1)

        observed = np.hstack([problem.operator.modulated(mode, z) for mode in modes.T])  # HZ*
        coefficients = augmented_coefficients(observed, problem.right_hand_sides)
        increments = np.zeros((size, 1 + members))
        for mode, part in zip(modes.T, np.split(coefficients, modes.shape[1]), strict=True):
            _add_scaled_rows(increments, np.ascontiguousarray(mode), z @ part)
        return apply_increments(problem, increments, SolverReport("direct"))


@kernel
def _add_scaled_rows(out: Any, scales: Any, block: Any) -> None:
    for i in range(out.shape[0]):
        scale = scales[i]
        for j in range(out.shape[1]):
            out[i, j] += scale * block[i, j]
