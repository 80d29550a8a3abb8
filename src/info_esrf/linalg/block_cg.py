"""Block conjugate gradients: one Krylov space serves every column and every shift.

This is the Lanczos form of block CG (O'Leary, 1980). It keeps the basis V and projects C onto it,
T = VᵀCV. The CG iterate for a shift σ is then V(σI + T)⁻¹Vᵀb, so all shifts come at the price of
one, and the shifts may be chosen after T has shown the spectrum.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from info_esrf.linalg.shifted import (
    Product,
    ShiftedSum,
    Solution,
    assess,
    column_dots,
    eigh_error,
    semidefinite_eigh,
)

_DEPENDENT = 1e-14


def block_cg(
    product: Product,
    task_for: Callable[[float], ShiftedSum],
    rhs: np.ndarray,
    iterations: int,
    tolerance: float = 0.0,
) -> tuple[Solution, float]:
    """Solve ``task_for(largest Ritz value)``, and return that value too."""
    size = len(rhs)
    rhs_norms = np.sqrt(column_dots(rhs, rhs))
    block, _ = _independent(rhs / np.where(rhs_norms > 0, rhs_norms, 1), scale=1.0)
    if block.size == 0:
        return Solution(np.zeros_like(rhs), 0, 0.0, 0.0), 0.0
    start = block.T @ rhs
    basis, projection = np.empty((size, 0)), np.empty((0, 0))
    scale, next_check = 0.0, 0

    for done in range(1, iterations + 1):
        basis = np.hstack([basis, block])
        width, rank = block.shape[1], basis.shape[1]
        image = product(block)
        overlap = basis.T @ image
        projection = np.pad(projection, (0, width))
        projection[-width:] = overlap.T  # eigh reads the lower triangle
        scale = max(scale, np.abs(overlap).max())
        block, coupling = _independent(image - basis @ overlap, scale)
        # A second pass restores the orthogonality that scaling up a small remainder loses.
        block = block[:, : size - rank]
        block, _ = _independent(block - basis @ (basis.T @ block), scale=1e10)

        finished = done == iterations or block.size == 0
        if not finished and not (tolerance and rank >= next_check):
            continue
        next_check = rank + rank // 6  # keeps the eigenproblems a fixed share of the work
        values, vectors = semidefinite_eigh(projection)
        largest = max(float(values[-1]), 0.0)
        task = task_for(largest)
        components = vectors[: len(start)].T @ start
        leak = coupling @ vectors[-width:]  # CV − VT, which gives each residual's norm
        norms = np.array(
            [np.linalg.norm(leak / (shift + values) @ components, axis=0) for shift in task.shifts]
        )
        solution = task.factors(values) * components
        answer = assess(
            task,
            basis @ (vectors @ solution),
            done,
            energy=values @ solution**2,
            residual_norms=norms * (block.size > 0),
            rhs_norms=rhs_norms,
        )
        if finished or answer.error <= tolerance:
            break
    return replace(answer, error=answer.error + eigh_error(values)), largest


def _independent(block: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with block ≈ QR, without the directions that are noise beside ``scale``."""
    if block.size == 0:
        return block, np.empty((0, 0))
    left, values, right = linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
    rank = np.count_nonzero(values > _DEPENDENT * scale)
    return left[:, :rank], values[:rank, None] * right[:rank]
