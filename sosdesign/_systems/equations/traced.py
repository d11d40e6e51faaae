"""A Python function that calls numpy, followed with symbols that numpy's functions take."""

import operator
from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np
import sympy

_ARITHMETIC = {
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "truediv": "divide",
    "pow": "power",
}
_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{ufunc: getattr(operator, name) for name, ufunc in _ARITHMETIC.items()},
    **{name: getattr(sympy, name) for name in _SAME_NAME},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": sympy.Abs,
    "minimum": sympy.Min,
    "maximum": sympy.Max,
    "square": lambda a: a**2,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "clip": lambda a, low, high: sympy.Min(sympy.Max(a, low), high),
}


class _Traced:
    """An expression. A branch on it raises, since only one side would be followed."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def _sympy_(self) -> Any:
        return self.expression

    def __bool__(self, *others: Any) -> bool:
        raise TypeError("A traced value has no truth.")

    __eq__ = __ne__ = __bool__
    __hash__ = None  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: Any, method: str, *values: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        return _applied(ufunc.__name__, *values)

    def clip(self, low: Any, high: Any, **options: Any) -> Any:
        """What ``numpy.clip`` calls."""
        return _applied("clip", self, low, high)

    def _call(self, name: str, *others: Any, is_right: bool = False) -> Any:
        return _applied(name, *([*others, self] if is_right else [self, *others]))


def _applied(name: str, *values: Any) -> Any:
    def one(*entries: Any) -> _Traced:
        return _Traced(_UFUNCS[name](*(sympy.sympify(each, strict=True) for each in entries)))

    return np.frompyfunc(one, len(values), 1)(*(np.array(each, object) for each in values))


# On an array of objects, numpy calls the method with its function's name.
for _name in _UFUNCS.keys() - {"clip"}:
    setattr(_Traced, _name, partialmethod(_Traced._call, _name))
for _own, _name in (
    _ARITHMETIC | {"neg": "negative", "pos": "positive", "abs": "absolute"}
).items():
    setattr(_Traced, f"__{_own}__", partialmethod(_Traced._call, _name))
for _own, _name in _ARITHMETIC.items():
    setattr(_Traced, f"__r{_own}__", partialmethod(_Traced._call, _name, is_right=True))


def traced(f: Callable[..., Any], x: Any, u: Any) -> list[Any] | None:
    """The expressions of f at arrays of symbols, or None if it does what cannot be followed."""
    try:
        rows = np.array(f(*(np.array([*map(_Traced, each)], object) for each in (x, u))), object)
        return [sympy.sympify(row, strict=True) for row in rows.ravel()]
    except Exception:
        return None
