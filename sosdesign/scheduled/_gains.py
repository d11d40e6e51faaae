"""The scheduled gains, for any delay, in numbers or in symbols.

With the next τ − 1 outputs in place of the last τ − 1 inputs, which is the paper's change of
state T(k), the plant is a chain of delays driven by y(k+τ). So the law asks for

    y(k+τ) = w₁ y(k+τ−1) + … + wₙ₊τ₋₁ y(k−n+1) + d̃ z(k),

and solves the plant's equation for the u(k) that gives it. Taking differences, since
z(k) − z(k−1) = r(k) − y(k), leaves y(k) = −Σ dᵢ y(k−i) + d̃ r(k−τ).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from ._model import ControllableForm, InputOutputModel
from ._signals import Signal


class GainRow(NamedTuple):
    """b̃(k+τ)·u(k) = −row·x(k). `outputs` is y, with its predictions up to step k + τ − 1."""

    row: Array
    lead: Any
    outputs: Signal


def weights(polynomial: Array, delay: int) -> tuple[Array, Any]:
    """(w, d̃), from (1 − q)(1 − Σ wᵢ qⁱ) + d̃ q^τ = 1 + Σ dᵢ qⁱ."""
    sums = np.cumsum(polynomial)
    w = [sums[-1] - sums[i] if i >= delay else -sums[i] for i in range(1, len(sums) - 1)]
    return np.array(w), sums[-1]


def state(model: InputOutputModel, k: Any, y: Signal, u: Signal, z: Any) -> Array:
    """x(k) = [y(k) … y(k−n+1), u(k−1) … u(k−m+1), z(k)]."""
    outputs, inputs = model._lags
    return np.array(
        [*(y(k - i) for i in range(outputs)), *(u(k - 1 - j) for j in range(inputs)), z]
    )


def scheduled_law(
    model: InputOutputModel,
    polynomial: Array,
    k: Any,
    y: Signal,
    u: Signal,
    form: Callable[[Any, Signal, Signal], ControllableForm],
    predicted: Callable[[Any, Any], Any] = lambda step, value: value,
) -> GainRow:
    """Run equation (2) forward to step k + τ, keeping each output as a row that multiplies x(k).

    `form` gives the coefficients at a step. `predicted` may put a name in place of a prediction.
    """
    n, delay = len(model.a), model.delay
    x = state(model, k, y, u, 0)
    unit = np.eye(len(x), dtype=int)
    rows = {-i: unit[i] for i in range(n)}
    ahead: dict[Any, Any] = {}

    def outputs(step: Any) -> Any:
        return ahead[step] if step in ahead else y(step)

    for shift in range(1, delay + 1):
        a, b = form(k + shift, outputs, u)
        lags = range(delay - shift, delay - shift + len(b))
        row = sum(-a[i] * rows[shift - 1 - i] for i in range(n))
        # The lag 0 is u(k) itself, which is the unknown.
        rows[shift] = row + sum(c * unit[n + lag - 1] for c, lag in zip(b, lags) if lag)
        if shift < delay:
            ahead[k + shift] = predicted(k + shift, rows[shift] @ x)
    w, integral = weights(polynomial, delay)
    wanted = integral * unit[-1] + sum(w[i] * rows[delay - 1 - i] for i in range(len(w)))
    return GainRow(rows[delay] - wanted, b[0], outputs)
