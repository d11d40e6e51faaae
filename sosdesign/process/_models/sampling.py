"""Continuous blocks run sample by sample: exactly under a hold, or by the trapezoid rule."""

from collections import deque
from typing import Any

import numpy as np
from flint import fmpq_poly

from ..._base.arrays import Array
from .polynomials import coefficients, polynomial

Matrices = tuple[Array, Array, Array, float]

# A delay within this share of a sample of a whole number of samples is that number.
_WHOLE_SAMPLE = 1e-9


def realise(num: fmpq_poly, den: fmpq_poly) -> Matrices:
    """A balanced companion form (A, b, c, d) of a proper transfer function."""
    from scipy.linalg import matrix_balance

    n, lead = den.degree(), den.leading_coefficient()
    direct, rest = divmod(num, den)
    A, b, c = np.eye(n, k=-1), np.eye(n, 1)[:, 0], np.zeros(n)
    if n:
        A[0] = -coefficients(den / lead)[1:]
        top = coefficients(rest / lead)
        c[n - len(top) :] = top
        with np.errstate(invalid="ignore"):
            A, (scale, _) = matrix_balance(A, permute=False, separate=True)
        b, c = b / scale * scale[0], c * scale / scale[0]
    return A, b, c, float(coefficients(direct)[0])


def matrices(system: Any) -> Matrices:
    """(A, b, c, d) of a proper system with one input and one output."""
    if hasattr(system, "A"):
        return system.A, system.B[:, 0], system.C[0], float(system.D[0, 0])
    return realise(polynomial(system.num[0][0]), polynomial(system.den[0][0]))


def held(A: Array, b: Array, time: float) -> tuple[Array, Array]:
    """e^(A·time), and the state reached from rest under a unit input held for that time."""
    from scipy.linalg import expm

    size = np.abs(b).max(initial=0) * time or 1.0
    block = np.zeros((len(b) + 1,) * 2)
    block[:-1] = np.column_stack([A * time, b * time / size])
    with np.errstate(over="ignore", invalid="ignore"):
        flow = expm(block)
    return flow[:-1, :-1], flow[:-1, -1] * size


def sample(A: Array, b: Array, delay: float, dt: float) -> tuple[Array, Array, Array, int, bool]:
    """Φ, Γ₀, Γ₁ and d in x⁺ = Φx + Γ₀u(k − d) + Γ₁u(k − d − 1), and whether Γ₁ is needed."""
    whole = int(np.floor(delay / dt + _WHOLE_SAMPLE))
    rest = delay - whole * dt
    split = rest > _WHOLE_SAMPLE * dt
    rest *= split
    late, new = held(A, b, dt - rest)
    early, old = held(A, b, rest)
    return late @ early, new, late @ old, whole, split


class Held:
    """A delayed process under a zero-order hold, from rest. It is exact at the samples."""

    def __init__(self, system: Any, delay: float, dt: float) -> None:
        A, b, self._c, self._d = matrices(system)
        flow, new, old, self._whole, _ = sample(A, b, delay, dt)
        self._update = np.column_stack([flow, new, old])
        self._vector = np.zeros(len(b) + 2)
        self._line: deque[float] = deque()
        self.output = 0.0

    def advance(self, u: float) -> None:
        """Hold u for a sample. `output` is then the value just before the next input acts."""
        self._line.append(u)
        arrived = self._line.popleft() if len(self._line) > self._whole else 0.0
        vector = self._vector
        vector[-2], vector[-1] = arrived, vector[-2]
        vector[:-2] = state = self._update @ vector
        self.output = float(self._c @ state) + self._d * arrived


class Filter:
    """A controller's linear block, from rest: as it is if discrete, else by the trapezoid rule."""

    def __init__(self, system: Any, dt: float, delay: float = 0.0) -> None:
        A, b, c, d = matrices(system)
        if not system.dt and len(b):
            inverse = np.linalg.inv(np.eye(len(b)) - A * dt / 2)
            b = inverse @ b * dt
            A, c, d = 2 * inverse - np.eye(len(b)), c @ inverse, d + c @ b / 2
        self._update = np.block([[A, b[:, None]], [c, d]])
        self._vector = np.zeros(len(b) + 1)
        self._whole, self._share = divmod(round(delay / dt, 9), 1)
        self._line: deque[float] = deque()
        self._last = 0.0

    def step(self, value: float) -> float:
        """The output now, given the input now. A part of a sample's delay is interpolated."""
        self._line.append(value)
        arrived = self._line.popleft() if len(self._line) > self._whole else 0.0
        self._vector[-1] = arrived + self._share * (self._last - arrived)
        self._last = arrived
        self._vector = self._update @ self._vector
        return float(self._vector[-1])
