"""A design's claim at given states: quickly in floats, and exactly at the few that matter."""

from typing import Any

import numpy as np

from .._base.arrays import Array, frozen
from .._base.exact import rational, rational_array, rational_matrix, to_float
from .._base.report import numbers
from .._systems.bilinear import BilinearSystem, bilinear_map
from .ellipsoid import Ellipsoid, squares
from .feedback import Feedback
from .findings import WorstCase

# A controller that can only be called in floats may pass a limit by this share, as rounding.
_INPUT_ROUNDING = 1e-12
# A state that rounding put outside the region is pulled in by this share, doubled until it is in.
_FIRST_PULL = 1e-15


class Claim:
    """On x'Px ≤ γ: V(x⁺) < (1 − decay)·V(x), and u and x are within their limits.

    Floats only rank the states. The verdict at a state is reached in rational arithmetic, so
    rounding raises no false alarm, however thin the ellipsoid or slight the decrease.
    """

    def __init__(
        self, plant: BilinearSystem, feedback: Feedback, ball: Ellipsoid, gamma: float, decay: float
    ) -> None:
        self.plant, self.feedback, self.ball = plant, feedback, ball
        self.gamma, self.decay = gamma, decay
        self.limited = bool(np.isfinite([plant.u_min, plant.u_max]).any())
        # What a limit of exactly 0 is measured against: the other limit, where there is one.
        span = plant.u_max / 2 - plant.u_min / 2
        self.input_scale = np.where(np.isfinite(span) & (span > 0), 2 * span, 1.0)
        self.tried = 0
        self._P = rational_matrix(ball.P)
        self._matrices = [rational_matrix(M) for M in (plant.A, plant.B, *plant.N)]

    def evaluate(self, y: Array) -> tuple[Array, Array, Array]:
        """At rows of y: V(x⁺)/V(x), the inputs' share of their limits, and the next y."""
        self.tried += len(y)
        x = y @ self.ball.T.T
        u = self.feedback(x)
        with np.errstate(all="ignore"):
            ahead = bilinear_map(self.plant, x, u) @ self.ball.W.T
            ratio, share = squares(ahead) / squares(y), self._shares(u).max(axis=1)
        return np.nan_to_num(ratio, nan=np.inf), np.nan_to_num(share, nan=np.inf), ahead

    def decrease_at(self, x: Array) -> WorstCase:
        """The verdict on the decrease at one state."""
        x, what, bound = self._inside(x), "V(x⁺)/V(x)", 1 - rational(self.decay)
        u = self._exact_input(x)
        if u is None:
            return WorstCase(what, np.inf, 1 - self.decay, x, False, "where u is not defined")
        state = rational_matrix(x[:, None])
        A, B, *N = self._matrices
        ahead = A * state + B * rational_matrix(u[:, None])
        for matrix, entry in zip(N, u):
            ahead += matrix * state * entry
        ratio = self._level(ahead) / self._level(state)
        return WorstCase(what, to_float(ratio), 1 - self.decay, x, ratio < bound, _input_text(u))

    def input_at(self, x: Array) -> WorstCase:
        """The verdict on the input limits at one state."""
        plant, x = self.plant, self._inside(x)
        bound = 1.0 if self.limited else np.inf
        u = self._exact_input(x)
        if u is None:
            return WorstCase("|u|", np.inf, bound, x, False, "where u is not defined")
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(self._shares(np.array([to_float(entry) for entry in u])))
        name, share = plant.input_names[shares.argmax()], float(shares.max())
        if self.feedback.rational:
            ok = all(map(_within, u, plant.u_min, plant.u_max))
        else:
            ok = share <= bound + _INPUT_ROUNDING
        what = f"{name} as a share of its limit" if self.limited else f"|{name}|"
        return WorstCase(what, share, bound, x, ok, _input_text(u))

    def box(self) -> WorstCase | None:
        """The verdict on the state box, at the state of the region that reaches furthest."""
        plant, T = self.plant, self.ball.T
        room = np.minimum(plant.x_max, -plant.x_min)
        if np.isinf(room).all():
            return None
        reach = np.sqrt(squares(T))
        i = int((reach / room).argmax())
        radius = np.sqrt(self.gamma) if np.isfinite(self.gamma) else 2 * room[i] / reach[i]
        x = self._inside(T @ T[i] * (radius / reach[i]) * (1 if room[i] == plant.x_max[i] else -1))
        share = float(abs(x[i]) / room[i])
        what = f"{plant.state_names[i]} as a share of its limit"
        return WorstCase(what, share, 1.0, x, share <= 1 + _INPUT_ROUNDING)

    def _shares(self, u: Array) -> Array:
        """1 on a limit and more past it. With no limit on any input, |u|."""
        if not self.limited:
            return np.abs(u)
        low, high = self.plant.u_min, self.plant.u_max
        above = np.where(high > 0, u / high, 1 + u / self.input_scale)
        return np.maximum(above, np.where(low < 0, u / low, 1 - u / self.input_scale))

    def _level(self, column: Any) -> Any:
        return (column.transpose() * self._P * column)[0, 0]

    def _inside(self, x: Array) -> Array:
        pull = _FIRST_PULL
        if np.isfinite(self.gamma):
            while self._level(rational_matrix(x[:, None])) > rational(self.gamma):
                x, pull = x * (1 - pull), min(2 * pull, 0.5)
        return frozen(x)

    def _exact_input(self, x: Array) -> Array | None:
        """The input as rationals: a rational controller's true value, or another's floats."""
        if not self.feedback.rational:
            u = self.feedback(x[None])[0]
            return rational_array(u) if np.isfinite(u).all() else None
        law, state = self.feedback.controller, rational_array(x)
        monomials = rational_array(np.ones(len(law.exponents)))
        for k, j in np.argwhere(law.exponents):
            monomials[k] *= state[j] ** int(law.exponents[k, j])
        denominator = rational_array(law.denominator) @ monomials
        return rational_array(law.numerators) @ monomials / denominator if denominator else None


def _within(entry: Any, low: float, high: float) -> bool:
    return bool(
        (np.isinf(low) or entry >= rational(low)) and (np.isinf(high) or entry <= rational(high))
    )


def _input_text(u: Array) -> str:
    return f"where u = {numbers([to_float(entry) for entry in u], 6)}"
