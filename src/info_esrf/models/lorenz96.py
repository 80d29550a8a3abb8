"""The layered Lorenz-96 system of Farchi and Bocquet (2019), and its observing system."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from info_esrf.covariance.distance import DistanceLocalization
from info_esrf.linalg.compiled import kernel
from info_esrf.linalg.sparse import as_csr

# RK4 is stable here while max|X|·step stays below this.
_COURANT_LIMIT = 0.8
# The attractor stays within about ±15, so a state beyond this is lost for good.
_BLOWN_UP = 1e3


class BlowUpError(ArithmeticError):
    """The state has grown beyond rescue."""


@dataclass(frozen=True)
class LayeredLorenz96:
    """Rings of Lorenz-96 variables, stacked and coupled (the paper's section 5.1).

        dX[i, j]/dt = X[i−1, j]·(X[i+1, j] − X[i−2, j]) − X[i, j] + F[j]
                      + γ·(X[i, j−1] − X[i, j]) + γ·(X[i, j+1] − X[i, j]),

    where the coupling terms end at the bottom and the top. Column i and layer j have the index
    ``i * layers + j``. One layer gives the ordinary Lorenz-96 system.
    """

    columns: int = 40
    layers: int = 32
    coupling: float = 1.0
    bottom_forcing: float = 8.0
    top_forcing: float = 4.0

    @property
    def size(self) -> int:
        return self.columns * self.layers

    @cached_property
    def forcing(self) -> np.ndarray:
        return np.linspace(self.bottom_forcing, self.top_forcing, self.layers)

    def tendency(self, states: np.ndarray) -> np.ndarray:
        """dX/dt for each column of the (n, m) ``states``."""
        field, forcing = self._fields(states)
        out, scratch = np.zeros_like(field), np.empty_like(field)
        _stage(field, field, out, out, scratch, forcing, self.coupling, states.shape[1], 1.0, 0.0)
        return out.reshape(states.shape)

    def step(self, states: np.ndarray, duration: float) -> np.ndarray:
        """One RK4 step of the (n, m) ``states``, in several parts if they are large."""
        field, forcing = self._fields(states)
        largest = max(field.max(), -field.min())
        if not largest < _BLOWN_UP:
            raise BlowUpError(f"the state reached {largest:.3g}")
        parts = max(1, int(np.ceil(largest * duration / _COURANT_LIMIT)))
        for _ in range(parts):
            field = _rk4(field, forcing, self.coupling, states.shape[1], duration / parts)
        return field.reshape(states.shape)

    def advance(self, states: np.ndarray, duration: float, step: float = 0.05) -> np.ndarray:
        steps = int(np.ceil(duration / step - 1e-9))
        for _ in range(steps):
            states = self.step(states, duration / steps)
        return states

    def localization(self, length: float) -> DistanceLocalization:
        """Gaspari-Cohn in the distance over columns (chordal) and layers."""
        coordinates = np.indices((self.columns, self.layers)).reshape(2, -1).T
        return DistanceLocalization(coordinates, length, period=(self.columns, None))

    def channel_weights(self, channels: int = 5, bandwidth: float = 8.0) -> np.ndarray:
        """The (channels, layers) weighting functions, peaking at layers 6, 12, …, of unit norm."""
        peaks = 6 * np.arange(1, channels + 1)[:, None]
        weights = np.exp(-((np.arange(1, self.layers + 1) - peaks) ** 2) / (2 * bandwidth**2))
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

    def observation_matrix(self) -> sparse.csr_array:
        """H: every channel in columns 5, 10, …, counted from 1."""
        observed = sparse.eye_array(self.columns, format="csr")[4::5]
        return as_csr(sparse.kron(observed, self.channel_weights()))

    def _fields(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One row for each column of the model, holding all its layers and members."""
        field = np.ascontiguousarray(states, dtype=np.float64).reshape(self.columns, -1)
        return field, np.repeat(self.forcing, states.shape[1])


@kernel
def _rk4(start: Any, forcing: Any, coupling: float, members: int, step: float) -> Any:
    end, first, second = np.empty_like(start), np.empty_like(start), np.empty_like(start)
    _stage(start, start, start, end, first, forcing, coupling, members, step / 6, step / 2)
    _stage(start, first, end, end, second, forcing, coupling, members, step / 3, step / 2)
    _stage(start, second, end, end, first, forcing, coupling, members, step / 3, step)
    _stage(start, first, end, end, second, forcing, coupling, members, step / 6, 0.0)
    return end


@kernel
def _stage(
    start: Any,
    point: Any,
    sum_before: Any,
    sum_after: Any,
    next_point: Any,
    forcing: Any,
    coupling: float,
    members: int,
    weight: float,
    reach: float,
) -> None:
    """With k = dX/dt at ``point``: add weight·k to the sum, and next_point = start + reach·k."""
    columns, width = point.shape
    slope = np.empty(width)
    for i in range(columns):
        here, west, far_west, east = point[i], point[i - 1], point[i - 2], point[(i + 1) % columns]
        for f in range(width):
            slope[f] = west[f] * (east[f] - far_west[f]) - here[f] + forcing[f]
        # The layer above is `members` places further along the row.
        lower, upper, upper_slope = here[: width - members], here[members:], slope[members:]
        for f in range(len(lower)):
            slope[f] += coupling * (upper[f] - lower[f])
        for f in range(len(lower)):
            upper_slope[f] += coupling * (lower[f] - upper[f])
        if reach:
            origin, target = start[i], next_point[i]
            for f in range(width):
                target[f] = origin[f] + reach * slope[f]
        before, after = sum_before[i], sum_after[i]
        for f in range(width):
            slope[f] = before[f] + weight * slope[f]
        for f in range(width):
            after[f] = slope[f]
