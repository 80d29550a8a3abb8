"""What a filter is given, and what it returns."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from info_esrf.covariance.observed import ObservedCovariance
from info_esrf.covariance.operators import ObservationOperator
from info_esrf.covariance.plan import CovariancePlan
from info_esrf.covariance.state import StateCovariance

Built = TypeVar("Built")


class Problem:
    """One analysis, whitened so that R = I. A filter must not modify its arrays.

    Attributes
    ----------
    perturbations : (n, m) array
        Z: the members less their mean, over √(m − 1).
    observed : (d, m) array
        W: the same for h(member).
    innovation : (d,) array
        The observations less the mean of h(member).
    operator : ObservationOperator
        H, with ``product(block)`` and ``adjoint(block)``.
    covariance : ObservedCovariance
        C = HBHᵀ through ``product(block)`` or ``dense()``, and BHᵀ through ``cross(block)``.
    """

    def __init__(
        self,
        plan: CovariancePlan,
        perturbations: np.ndarray,
        observed: np.ndarray,
        innovation: np.ndarray,
    ) -> None:
        self.plan = plan
        self.operator: ObservationOperator = plan.operator
        self.perturbations, self.observed, self.innovation = perturbations, observed, innovation
        self.setup_time = 0.0
        self.route: str | None = None

    @cached_property
    def covariance(self) -> ObservedCovariance:
        covariance = self._set_up(lambda: self.plan.observed_covariance(self.perturbations))
        self.route = covariance.route
        return covariance

    def state_covariance(self, columns: int) -> StateCovariance:
        """B, for products with blocks of about ``columns`` columns."""
        covariance = self._set_up(lambda: self.plan.state_covariance(self.perturbations, columns))
        self.route = covariance.route
        return covariance

    @property
    def right_hand_sides(self) -> np.ndarray:
        """The (d, 1 + m) block [innovation, W], to which a gain-form filter applies its gains."""
        return np.concatenate([self.innovation[:, None], self.observed], axis=1)

    @property
    def products(self) -> int:
        """The columns multiplied with C so far."""
        return self.covariance.products if "covariance" in vars(self) else 0

    def _set_up(self, build: Callable[[], Built]) -> Built:
        start = time.perf_counter()
        built = build()
        self.setup_time += time.perf_counter() - start
        return built


@dataclass(frozen=True)
class SolverReport:
    """How a filter solved for its gains. What does not apply to a filter is None."""

    solver: str | None = None
    iterations: int = 0
    residual: float | None = None
    error_estimate: float | None = None
    converged: bool | None = None
    nodes: int | None = None
    spectrum_bound: float | None = None


@dataclass(frozen=True)
class Update:
    """A filter's answer.

    Attributes
    ----------
    mean_increment : (n,) array
        The analysis mean less the forecast mean.
    perturbations : (n, m) array
        The analysis perturbations, scaled like the forecast's.
    state_products : int
        Columns multiplied with B itself. Those multiplied with ``covariance`` count themselves.
    """

    mean_increment: np.ndarray
    perturbations: np.ndarray
    report: SolverReport = SolverReport()
    state_products: int = 0


class Filter(Protocol):
    def update(self, problem: Problem, rng: np.random.Generator) -> Update: ...
