"""The scheduled gains as sympy expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import Error
from .._base.report import Report, Rows
from ._gains import scheduled_law, state
from ._model import ControllableForm, InputOutputModel, reduce
from ._signals import Past, Signal


@dataclass(frozen=True, repr=False, eq=False)
class Formulas(Report):
    """The law u(k) = −gains·state, in the sympy functions y, u, z and y_hat of the symbol k.

    Attributes
    ----------
    gains : sympy.Matrix
        The row c(k).
    state : sympy.Matrix
        The column x(k).
    predictions : dict
        Each of y_hat(k + 1) … y_hat(k + τ − 1), in terms of signals that are known at step k
        and of the predictions before it.
    """

    gains: Any
    state: Any
    predictions: dict[Any, Any]

    def _title(self) -> str:
        return "Scheduled gains, of u(k) = −Σ gain·state"

    def _rows(self) -> Rows:
        from sympy import sstr

        rows = [(f"gain on {x}", gain) for x, gain in zip(self.state, self.gains)]
        rows += [(str(name), value) for name, value in self.predictions.items()]
        return [(name, sstr(value.evalf(6), full_prec=False)) for name, value in rows]


def formulas(model: InputOutputModel, polynomial: Array, letters: bool) -> Formulas:
    import sympy

    k, delay = sympy.Symbol("k"), model.delay
    y, u, z, y_hat = map(sympy.Function, ("y", "u", "z", "y_hat"))
    predictions = {}

    def symbol(name: str, index: tuple[int, ...]) -> str:
        """The paper's name for an entry, such as eta_1_2."""
        first = {"a": (1,), "b": (delay,), "eta": (1, delay)}[name]
        return "_".join([name, *(str(i + start) for i, start in zip(index, first))])

    def evaluate(function: Callable[[Past], Any], past: Past, entry: str) -> Any:
        try:
            return sympy.sympify(function(past), strict=True)
        except Error:
            raise
        except Exception:
            # It needs numbers, so it keeps its name, as a function of the step.
            name, *index = entry.replace("]", "").split("[")
            return sympy.Function(symbol(name, tuple(map(int, index))))(past.k)

    def form(step: Any, outputs: Signal, inputs: Signal) -> ControllableForm:
        tables = [t.astype(object) for t in model._coefficients(step, outputs, inputs, evaluate)]
        for name, table in zip(("a", "b", "eta"), tables):
            for index, entry in np.ndenumerate(getattr(model, name)):
                if not callable(entry):
                    named = letters and entry
                    table[index] = sympy.Symbol(symbol(name, index)) if named else number(entry)
        return reduce(tables, delay, step, outputs, inputs)

    def number(value: float) -> Any:
        return sympy.Integer(int(value)) if value in (-1, 0, 1) else sympy.Float(value)

    def predicted(step: Any, value: Any) -> Any:
        predictions[y_hat(step)] = value
        return y_hat(step)

    d = [sympy.Symbol(f"d_{i}") if letters and i else number(c) for i, c in enumerate(polynomial)]
    law = scheduled_law(model, np.array(d), k, y, u, form, predicted)
    gains = sympy.Matrix([[entry / law.lead for entry in law.row]])
    return Formulas(gains, sympy.Matrix(state(model, k, y, u, z(k))), predictions)
