"""The generalised bilinear model, its controllable form and its non-minimal state space.

Equation numbers are those of Taylor, Chotai and Burnham, "Controllable forms for stabilising
pole assignment design of generalised bilinear systems".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, as_array, as_integer, as_number, frozen, shape_text
from .._base.errors import Error, InfeasibleError, InputError
from .._base.report import Report, Rows, numbers
from ._signals import MEMORY, Past, Signal, SignalHistory

# How a function among the coefficients is turned into a value: (function, past, its name).
Evaluate = Callable[[Callable[[Past], Any], Past, str], Any]


class ControllableForm(NamedTuple):
    """Equation (2) at one step: y(k) = Σⱼ b[j − τ] u(k − j) − Σᵢ a[i − 1] y(k − i).

    ``b[0]`` is the paper's b̃(k), and the plant is controllable while it is not zero.
    """

    a: Array
    b: Array


class StateSpace(NamedTuple):
    """Equation (3) at one step: x(k+1) = F x(k) + g u(k) + d r(k+1), and y(k) = h x(k)."""

    F: Array
    g: Array
    d: Array
    h: Array


def call(function: Callable[[Past], Any], past: Past, name: str) -> float:
    """The value of a user's function, which must be a finite number."""
    try:
        value = function(past)
    except Error:
        raise
    except Exception as error:
        raise InputError(
            f"{name} failed at step {past.k}: {error!r}. It is called with one argument, "
            "as in lambda past: 1 + past.y(1)."
        ) from error
    return as_number(value, f"{name} at step {past.k}")


@dataclass(frozen=True, repr=False, eq=False, init=False)
class InputOutputModel(Report):
    """y(k) = Σⱼ bⱼ u(k−j) − Σᵢ aᵢ y(k−i) + Σᵢ Σⱼ ηᵢⱼ y(k−i) u(k−j), for i = 1…n and j = τ…m.

    Parameters
    ----------
    a : array_like
        ``a[i-1]`` is aᵢ. Mind the minus sign: a stable first-order lag has −1 < a₁ < 0.
    b : array_like
        ``b[j-delay]`` is bⱼ. More than one entry gives the plant zeros.
    eta : array_like, optional
        ``eta[i-1][j-delay]`` is ηᵢⱼ. None or 0 gives a linear model.
    delay : int
        τ, at least 1.

    Notes
    -----
    Any entry may be a function of one argument, a `Past`, such as
    ``lambda past: 0.5 + 0.1 * past.y(1) ** 2``.

    The methods take the signals at a step k as ``y = [y(k), y(k−1), …]`` and
    ``u = [u(k−1), u(k−2), …]``. Each list's last value is held for all earlier steps, so one
    number means a constant signal.
    """

    a: Array
    b: Array
    eta: Array
    delay: int

    def __init__(self, a: Any, b: Any, eta: Any = None, delay: int = 1) -> None:
        a, b = _entries(a, "a"), _entries(b, "b")
        for name, entries in ("a", a), ("b", b):
            if not entries.size or sum(side > 1 for side in entries.shape) > 1:
                raise InputError(
                    f"{name} is {shape_text(entries)}: it must be a flat list of at least one "
                    "coefficient, which may be 0."
                )
        shape = a.size, b.size
        eta = _entries(0 if eta is None else eta, "eta")
        if eta.ndim == 0 and eta.item() == 0:
            eta = np.zeros(shape)
        if eta.shape != shape and not (eta.ndim < 2 and 1 in shape and eta.size == max(shape)):
            raise InputError(
                f"eta is {shape_text(eta)}: it must be {a.size}×{b.size}, with a row for each "
                "entry of a and a column for each entry of b."
            )
        fields = {"a": frozen(a.ravel()), "b": frozen(b.ravel()), "eta": frozen(eta.reshape(shape))}
        self.__dict__.update(fields, delay=as_integer(delay, "delay", least=1, most=MEMORY))

    def controllable_form(
        self, y: Any = 0, u: Any = 0, *, k: int = 0, fold: bool = False
    ) -> ControllableForm:
        """The coefficients of equation (2) that give y(k+1).

        The η terms of u(k−τ) go into b̃, and the others into ãᵢ. The later bⱼ stay as they are.
        With ``fold=True`` they go into ãₙ as in the paper, which divides by y(k+1−n).
        """
        outputs, inputs, k = read_signals(y, u, k)
        a, b = self._form(k + 1, outputs, inputs)
        if fold and (rest := sum(c * inputs(k - self.delay - j) for j, c in enumerate(b[1:]))):
            if not (last := outputs(k + 1 - len(a))):
                raise InfeasibleError(
                    f"The folded form divides by y({k + 1 - len(a)}), which is zero: do not fold."
                )
            a[-1] -= rest / last
        return ControllableForm(a, b[:1] if fold else b)

    def state_space(self, y: Any = 0, u: Any = 0, *, k: int = 0) -> StateSpace:
        """Equation (3) at step k, for x = [y(k) … y(k−n+1), u(k−1) … u(k−m+1), z(k)].

        z(k) = z(k−1) + r(k) − y(k) is the integral of the error. Without zeros, m is τ.
        """
        return nonminimal(self.controllable_form(y, u, k=k), self.delay)

    def steady_input(self, level: float) -> float:
        """The constant input that holds the output at this level."""
        from scipy.optimize import root_scalar

        level = as_number(level, "level")

        def excess(u: float) -> float:
            return self._output(0, SignalHistory(level), SignalHistory(u)) - level

        # The equation is affine in u unless a coefficient reads the input, and then this is near.
        gain = self._input_gains(0, SignalHistory(level), SignalHistory()).sum()
        if not excess(0):
            return 0.0
        if gain:
            guess = -excess(0) / gain
            if abs(excess(guess)) <= 1e-12 * (abs(level) + abs(excess(0))):
                return float(guess)
            with np.errstate(all="ignore"):
                found = root_scalar(excess, x0=guess, xtol=1e-12 * abs(guess), method="newton")
            if found.converged:
                return float(found.root)
        raise InfeasibleError(f"No constant input was found that holds the output at {level:g}.")

    def zeros(self, level: float = 0.0, *, u: float = 0.0, k: int = 0) -> Array:
        """The zeros with the output held at a level, which the scheduled law cancels.

        They are the roots of Σⱼ (bⱼ + level·Σᵢ ηᵢⱼ) zᵐ⁻ʲ. `u` and `k` reach only the coefficients
        that are functions.
        """
        outputs, inputs, k = read_signals(as_number(level, "level"), as_number(u, "u"), k)
        return np.roots(self._input_gains(k + 1, outputs, inputs)).astype(complex)

    @property
    def _lags(self) -> tuple[int, int]:
        """How many outputs and how many inputs the state holds."""
        return len(self.a), self.delay + len(self.b) - 2

    def _coefficients(self, k: Any, y: Signal, u: Signal, evaluate: Evaluate = call) -> list[Array]:
        """a, b and η at step k."""
        past, tables = Past(k, y, u, self.delay + 1), []
        for name, table in ("a", self.a), ("b", self.b), ("eta", self.eta):
            if table.dtype == object:
                values = [
                    evaluate(entry, past, name + "".join(f"[{i}]" for i in index))
                    if callable(entry)
                    else entry
                    for index, entry in np.ndenumerate(table)
                ]
                table = np.reshape(values, table.shape)
            tables.append(table)
        return tables

    def _form(self, k: Any, y: Signal, u: Signal) -> ControllableForm:
        return reduce(self._coefficients(k, y, u), self.delay, k, y, u)

    def _input_gains(self, k: int, y: Signal, u: Signal) -> Array:
        """What multiplies each of u(k−τ) … u(k−m) in y(k)."""
        a, b, eta = self._coefficients(k, y, u)
        return b + np.array([y(k - 1 - i) for i in range(len(a))]) @ eta

    def _output(self, k: int, y: Signal, u: Signal) -> float:
        """Equation (1)."""
        a, b, eta = self._coefficients(k, y, u)
        outputs = np.array([y(k - 1 - i) for i in range(len(a))])
        inputs = np.array([u(k - self.delay - j) for j in range(len(b))])
        return float((b + outputs @ eta) @ inputs - a @ outputs)

    def _title(self) -> str:
        return "Bilinear input-output model"

    def _rows(self) -> Rows:
        def text(table: Any) -> str:
            if np.ndim(table):
                return "[" + (", " if table.ndim == 1 else ",\n ").join(map(text, table)) + "]"
            return "function" if callable(table) else numbers(table)

        tables = [(name, text(getattr(self, name))) for name in ("a", "b", "eta")]
        return [*tables, ("delay", str(self.delay))]


def reduce(coefficients: list[Array], delay: int, k: Any, y: Signal, u: Signal) -> ControllableForm:
    """From equation (1) to (2), for numbers or symbols."""
    a, b, eta = coefficients
    lead = b[0] + sum(eta[i, 0] * y(k - 1 - i) for i in range(len(a)))
    later = range(1, len(b))
    tilde = [a[i] - sum(eta[i, j] * u(k - delay - j) for j in later) for i in range(len(a))]
    return ControllableForm(np.array(tilde), np.array([lead, *b[1:]]))


def nonminimal(form: ControllableForm, delay: int) -> StateSpace:
    """From equation (2) to (3)."""
    n, b = len(form.a), np.concatenate([np.zeros(delay - 1), form.b])
    size = n + len(b)
    F, g, (h, *_, d) = np.eye(size, k=-1), np.eye(size)[n], np.eye(size)
    F[n] = 0
    F[0, :-1], g[0] = np.concatenate([-form.a, b[1:]]), b[0]
    F[-1], g[-1] = d - F[0], -b[0]
    return StateSpace(F + 0.0, g + 0.0, d, h)


def read_signals(y: Any, u: Any, k: Any) -> tuple[SignalHistory, SignalHistory, int]:
    k = as_integer(k, "k")
    return SignalHistory.read(y, "y", k), SignalHistory.read(u, "u", k - 1), k


def _entries(value: Any, name: str) -> Array:
    """An array of floats, or of floats and functions."""
    try:
        table = np.array(value, dtype=object)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows must have equal lengths.") from None
    varying = np.reshape([_is_function(entry) for entry in table.ravel()], table.shape)
    if not varying.any():
        return as_array(value, name)
    return np.where(varying, table, as_array(np.where(varying, 0, table), name).astype(object))


def _is_function(entry: Any) -> bool:
    # Some sympy objects can be called, but are meant as numbers.
    return callable(entry) and not hasattr(entry, "free_symbols")
