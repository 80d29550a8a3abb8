"""The integral-form ensemble square-root filter."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from info_esrf.checks import require_between, require_choice, require_count, require_positive
from info_esrf.filters.gain import (
    DIRECT,
    EIGH_COPIES,
    apply_increments,
    make_preconditioner,
    spectral_weights,
)
from info_esrf.filters.protocol import Problem, SolverReport, Update
from info_esrf.linalg import lanczos
from info_esrf.linalg.block_cg import block_cg
from info_esrf.linalg.multishift import multishift_cg
from info_esrf.linalg.pcg import pcg
from info_esrf.linalg.quadrature import RULES, Rule, make_rule, rule_error, smallest_rule
from info_esrf.linalg.resources import fits_in_memory, require_memory
from info_esrf.linalg.shifted import ShiftedSum, Solution, semidefinite_eigh

SOLVERS = ("auto", "pcg", "multishift_cg", "block_cg", "direct")

# Up to this many observations an eigendecomposition beats any iteration.
_FEW_OBSERVATIONS = 256
# The largest dense eigenproblem, in a direct solve or in block CG, that "auto" will take on.
_LARGEST_EIGENPROBLEM = 4096
# The shares of rtol that the quadrature and the linear solves may use up. The rest is a margin
# for the step from the norm in which the error is bounded to the Euclidean one.
_QUADRATURE_SHARE, _SOLVER_SHARE = 0.1, 0.25


class ConvergenceWarning(RuntimeWarning):
    """InFo-ESRF did not reach its tolerance."""


@dataclass(frozen=True, kw_only=True)
class InfoESRF:
    """InFo-ESRF (Armstrong and Grooms, section 3). With no arguments it works to ``rtol``.

    Parameters
    ----------
    solver : {"auto", "pcg", "multishift_cg", "block_cg", "direct"}
        "pcg" is the published method. "auto" means "pcg" if ``iterations`` or ``ritz_vectors``
        is given, and otherwise picks by the size of the problem and the cost of a product.
    nodes : int, optional
        The quadrature size Q. By default, the fewest that meet ``rtol``.
    iterations : int, optional
        Take this many steps, whatever the error, and do not warn.
    ritz_vectors : int, optional
        The size p of the preconditioner of "pcg": 20 by default, 0 for none.
    spectrum_bound : float, optional
        ℓ, above the largest eigenvalue of the whitened HBHᵀ. Estimated by default.
    quadrature : {"elliptic", "gauss_legendre"}
    rtol : float
        The relative error allowed in the change of the mean and of each perturbation.
    max_iterations : int
        Give up with a :class:`ConvergenceWarning` after this many steps.

    Notes
    -----
    The modified gain is an average of ordinary Kalman gains with inflated observation errors, so
    with R = I and a quadrature rule (s_q, p_q) the update is

        mean ← mean + BHᵀ(I + C)⁻¹·innovation,
        zᵢ ← zᵢ − BHᵀ Σ_q p_q·((s_q + 1)I + C)⁻¹wᵢ.

    No square root is left, only symmetric systems that differ by multiples of I.
    """

    solver: str = "auto"
    nodes: int | None = None
    iterations: int | None = None
    ritz_vectors: int | None = None
    spectrum_bound: float | None = None
    quadrature: str = "elliptic"
    rtol: float = 1e-6
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        require_choice("solver", self.solver, SOLVERS)
        require_choice("quadrature", self.quadrature, RULES)
        require_between("rtol", self.rtol, 1e-16, 1)
        require_count("max_iterations", self.max_iterations)
        for name, least in (("nodes", 1), ("iterations", 1), ("ritz_vectors", 0)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least)
        if self.spectrum_bound is not None:
            require_positive("spectrum_bound", self.spectrum_bound)
        if self.ritz_vectors and self.solver not in ("auto", "pcg"):
            raise ValueError(
                f"ritz_vectors is {self.ritz_vectors}, but solver {self.solver!r} takes no "
                "preconditioner; leave it out or use solver 'pcg'"
            )

    def update(self, problem: Problem, rng: np.random.Generator) -> Update:
        for solver in self._solvers(problem):
            weights, report = self._solve(solver, problem, rng)
            if report.converged:
                break
        if not report.converged and self.iterations is None:
            warnings.warn(
                f"InfoESRF did not reach rtol={self.rtol:g}: its estimated error is "
                f"{report.error_estimate:.2g} with {report.nodes} nodes after {report.iterations} "
                f"iterations of {report.solver}. Allow more nodes or max_iterations.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return apply_increments(problem, problem.covariance.cross(weights), report)

    def _solvers(self, problem: Problem) -> list[str]:
        """The solvers to try in turn."""
        if self.solver != "auto":
            return [self.solver]
        if self.iterations is not None or self.ritz_vectors is not None:
            return ["pcg"]
        count, members = problem.observed.shape
        if count <= _FEW_OBSERVATIONS:
            return ["direct"]
        # Block CG takes the fewest products, and multi-shift CG the least work besides them.
        few_products = not problem.covariance.cheap and fits_in_memory(200 * count * members)
        solvers = ["block_cg", "multishift_cg"] if few_products else ["multishift_cg"]
        if count <= _LARGEST_EIGENPROBLEM and fits_in_memory(EIGH_COPIES * count**2):
            return [solvers[0], "direct"]
        return solvers

    def _solve(
        self, solver: str, problem: Problem, rng: np.random.Generator
    ) -> tuple[np.ndarray, SolverReport]:
        """The weights [(I + C)⁻¹·innovation, Σ_q p_q·((s_q + 1)I + C)⁻¹W]."""
        rhs = problem.right_hand_sides
        count, columns = rhs.shape
        who = f"InfoESRF(solver={solver!r})"
        steps = self.iterations or self.max_iterations
        tolerance = 0.0 if self.iterations else _SOLVER_SHARE * self.rtol

        if solver == "direct":
            require_memory(who, EIGH_COPIES * count**2)
            values, vectors = semidefinite_eigh(problem.covariance.dense())
            if self.nodes is None:  # with the eigenvalues at hand, the integral has a closed form
                return spectral_weights(values, vectors, rhs), DIRECT
            largest = max(float(values[-1]), 0.0)
            weights = spectral_weights(values, vectors, rhs, self._rule(largest))
            solution = Solution(weights, iterations=0, residual=0.0, error=0.0)
        elif solver == "block_cg":
            if self.iterations:
                require_memory(who, 2 * count * min(count, (steps + 3) * columns))
            else:
                steps = min(steps, _affordable_blocks(count, columns))
            solution, largest = block_cg(
                problem.covariance.product,
                lambda largest: _task(self._rule(largest), columns),
                *(rhs, steps, tolerance),
            )
        else:
            product = problem.covariance.product
            if self.iterations and self.spectrum_bound:  # as published: trust ℓ, spend nothing
                largest = self.spectrum_bound
            else:
                largest = lanczos.spectrum_bound(product, count, rng)
            task = _task(self._rule(largest), columns)
            if solver == "multishift_cg":
                require_memory(who, (len(task.shifts) + 5) * rhs.size)
                solution = multishift_cg(product, task, rhs, steps, tolerance)
            else:
                require_memory(who, 7 * len(task.shifts) * rhs.size)
                ritz_vectors = 20 if self.ritz_vectors is None else self.ritz_vectors
                preconditioner = make_preconditioner(problem, ritz_vectors, rng)
                solution = pcg(product, task, rhs, preconditioner, steps, tolerance)

        rule = self._rule(largest)
        error = solution.error + rule_error(rule, largest)
        return solution.columns, SolverReport(
            *(solver, solution.iterations, solution.residual, error),
            converged=error <= self.rtol,
            nodes=len(rule.nodes),
            spectrum_bound=self._bound(largest),
        )

    def _bound(self, largest: float) -> float:
        # Rounded up to a quarter of an octave, so that cycles share their rules.
        return self.spectrum_bound or 2 ** (math.ceil(4 * math.log2(max(largest, 1e-6))) / 4)

    def _rule(self, largest: float) -> Rule:
        """The quadrature rule for a spectrum that reaches ``largest``."""
        bound = self._bound(largest)
        if self.nodes is not None:
            return make_rule(self.quadrature, self.nodes, bound)
        return smallest_rule(self.quadrature, bound, _QUADRATURE_SHARE * self.rtol)


def _task(rule: Rule, columns: int) -> ShiftedSum:
    """The mean's system, with shift 1, in column 0; the rule's systems in the other columns."""
    weights = np.zeros((1 + len(rule.nodes), columns))
    weights[0, 0] = 1
    weights[1:, 1:] = rule.weights[:, None]
    return ShiftedSum(np.concatenate([[1.0], 1 + rule.nodes]), weights)


def _affordable_blocks(count: int, columns: int) -> int:
    """The steps of block CG whose basis and eigenproblem stay within bounds."""
    vectors = _LARGEST_EIGENPROBLEM
    while vectors > columns and not fits_in_memory(3 * count * min(vectors, count)):
        vectors //= 2
    # A basis that can grow to the whole space ends by itself.
    return count if count <= vectors else max(vectors // columns, 2)
