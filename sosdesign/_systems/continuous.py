"""Continuous-time bilinear models, and the discrete models that stand for them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, as_choice, frozen
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .shapes import as_matrices

DISCRETIZATIONS = {"euler": "Euler's step", "exact": "a step that is exact in the linear part"}


@dataclass(frozen=True, repr=False, eq=False)
class ContinuousModel(Report):
    """The model ẋ = A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ from which a discrete plant was made.

    Attributes
    ----------
    A, B, N : ndarray
        Of shapes n×n, n×m and m×n×n, in deviations from the operating point.
    discretization : {"euler", "exact"}
        How the discrete plant was made from it.
    """

    A: Array
    B: Array
    N: Array
    discretization: str = "euler"

    def __post_init__(self) -> None:
        for name, matrix in zip("ABN", as_matrices(self.A, self.B, self.N)):
            object.__setattr__(self, name, frozen(matrix))
        method = as_choice(self.discretization, "discretization", DISCRETIZATIONS)
        object.__setattr__(self, "discretization", method)

    def _discretized(self, dt: float | None) -> tuple[Array, Array, Array]:
        """The matrices of x⁺ = Φ x + Γ Σ (Nᵢ x + bᵢ) uᵢ.

        Euler has Φ = I + A·dt and Γ = I·dt. The exact step has Φ = exp(A·dt) and Γ = ∫ exp(A·s) ds
        over the step: it holds x in the bilinear term, so that the result is bilinear again.
        With no dt, the plant stays in continuous time, and these are its own matrices.
        """
        if dt is None:
            if self.discretization != "euler":
                raise InputError("discretization='exact' needs dt, the sampling time.")
            return self.A, self.B, self.N
        n = len(self.A)
        with np.errstate(all="ignore"):
            if self.discretization == "euler":
                Phi, Gamma = np.eye(n) + dt * self.A, dt * np.eye(n)
            else:
                block = np.block([[dt * self.A, np.eye(n)], [np.zeros((n, 2 * n))]])
                flow = exponential(block)
                Phi, Gamma = flow[:n, :n], dt * flow[:n, n:]
            matrices = Phi, Gamma @ self.B, Gamma @ self.N
        if not all(np.isfinite(matrix).all() for matrix in matrices):
            raise InputError(f"The discrete model overflows: dt = {dt:g} is too long for it.")
        return matrices

    def _flow(self, x: Array, u: Array, dt: float, parts: int) -> Array:
        """Each row of x after each of the equal parts of a time dt, with its input held.

        The plant is then affine in x, so its flow is a matrix exponential: no ODE solver is needed.
        """
        n = len(self.A)
        block = np.zeros((len(x), n + 1, n + 1))
        block[:, :n, :n] = self.A + np.tensordot(u, self.N, 1)
        block[:, :n, n] = u @ self.B.T
        flow = exponential(dt / parts * block)
        states = [x]
        for _ in range(parts):
            states.append(np.einsum("kij,kj->ki", flow[:, :n, :n], states[-1]) + flow[:, :n, n])
        return np.stack(states[1:], axis=1)

    def _rows(self) -> Rows:
        bilinear = [(f"N[{i}]", numbers(matrix)) for i, matrix in enumerate(self.N)]
        return [("A", numbers(self.A)), ("B", numbers(self.B)), *bilinear]


def exponential(matrix: Array) -> Any:
    """The exponential of each matrix, balanced first so that the states' units cost no digits."""
    from scipy.linalg import expm
    from scipy.linalg.lapack import dgebal

    is_finite = np.isfinite(matrix).all(axis=(-1, -2), keepdims=True)
    matrix = np.where(is_finite, matrix, 0.0)
    typical = np.abs(matrix).reshape(-1, *matrix.shape[-2:]).max(axis=0, initial=0.0)
    scale = dgebal(typical, scale=1, permute=0)[3]
    return np.where(
        is_finite, expm(matrix * scale / scale[:, None]) * scale[:, None] / scale, np.nan
    )


def runge_kutta(move: Callable[[Array], Array], x: Array, count: int) -> Iterator[Array]:
    """The states after each of so many classical steps along dx/dt = move(x), up to t = 1."""
    for _ in range(count):
        a = move(x) / count
        b = move(x + a / 2) / count
        c = move(x + b / 2) / count
        yield (x := x + (a + 2 * b + 2 * c + move(x + c) / count) / 6)
