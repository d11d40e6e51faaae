"""Gradients of small array computations, by recording each operation and going back over them.

A `Traced` array takes numpy's operators and the few functions listed here. General libraries spend
several times longer on each operation than these small arrays do, and a search makes millions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .arrays import Array

# The share of a gradient that goes back to one argument.
Back = Callable[[Array], Array]


class Traced(NDArrayOperatorsMixin):
    """A value, with the way back to each traced value that it came from."""

    def __init__(self, value: Any, tape: list["Traced"], sources: Any = ()) -> None:
        self.value, self.tape, self.sources = np.asarray(value), tape, sources
        self.gradient: Any = None
        tape.append(self)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its value."""
        return self.value.shape

    @property
    def T(self) -> Any:
        """Each matrix transposed."""
        return derived(self.value.mT, (self, lambda g: g.mT))

    mT = T

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Any:
        def back(g: Array) -> Array:
            whole = np.zeros(self.shape)
            if isinstance(index, np.ndarray):
                np.add.at(whole, index, g)
            else:
                whole[index] = g
            return whole

        return derived(self.value[index], (self, back))

    def reshape(self, *shape: int) -> Any:
        """As for an array."""
        return derived(self.value.reshape(shape), (self, lambda g: g.reshape(self.shape)))

    def sum(self, axis: int | None = None) -> Any:
        """As for an array."""
        kept = self.value.sum(axis, keepdims=True)
        zero = np.zeros(self.shape)
        return derived(kept.squeeze(axis), (self, lambda g: g.reshape(kept.shape) + zero))

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        values = [value_of(each) for each in given]
        result = ufunc(*values)
        return derived(result, *zip(given, _RULES[ufunc](result, *values)))

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function is np.linalg.inv:
            inverse = function(self.value)
            return derived(inverse, (self, lambda g: -inverse.T @ g @ inverse.T))
        if function is np.linalg.slogdet:
            sign, size = function(self.value)
            return sign, derived(size, (self, lambda g: g * np.linalg.inv(self.value).T))
        if function is not np.concatenate:
            return NotImplemented
        axis, values, pairs, start = options.get("axis", 0), [*map(value_of, given[0])], [], 0
        for part, value in zip(given[0], values):
            index = (slice(None),) * axis + (slice(start, start := start + value.shape[axis]),)
            pairs.append((part, lambda g, index=index: g[index]))
        return derived(np.concatenate(values, axis), *pairs)


def value_of(x: Any) -> Any:
    """A traced value's own, or else the argument."""
    return x.value if type(x) is Traced else x


def derived(value: Any, *sources: tuple[Any, Back]) -> Any:
    """A value with the way back to each of its arguments. It is traced if any of them is."""
    traced = [pair for pair in sources if type(pair[0]) is Traced]
    return Traced(value, traced[0][0].tape, traced) if traced else value


def with_gradient(function: Callable[[Any], Any], z: Array) -> tuple[float, Array]:
    """A scalar function's value, and its gradient."""
    tape: list[Traced] = []
    result = function(start := Traced(z, tape))
    result.gradient = np.ones(())
    for node in reversed(tape):
        for source, back in node.sources if node.gradient is not None else ():
            g, shape = back(node.gradient), source.value.shape
            if g.shape != shape:
                # The argument was broadcast.
                g = g.sum(tuple(range(g.ndim - len(shape))))
                g = g.sum(tuple(k for k, n in enumerate(shape) if n == 1), keepdims=True)
            source.gradient = g if source.gradient is None else source.gradient + g
    tape.clear()
    return float(result.value), start.gradient


# For each function of a, or of a and b, with the result y: the way back to each argument.
# A product of matrices takes no vectors, and a power takes a constant.
_RULES: dict[Any, Callable[..., tuple[Back, ...]]] = {
    np.add: lambda y, a, b: (lambda g: g, lambda g: g),
    np.subtract: lambda y, a, b: (lambda g: g, np.negative),
    np.multiply: lambda y, a, b: (lambda g: g * b, lambda g: g * a),
    np.divide: lambda y, a, b: (lambda g: g / b, lambda g: -g * y / b),
    np.matmul: lambda y, a, b: (lambda g: g @ b.mT, lambda g: a.mT @ g),
    np.maximum: lambda y, a, b: (lambda g: g * (a >= b), lambda g: g * (a < b)),
    np.power: lambda y, a, b: (lambda g: g * b * a ** (b - 1),),
    np.negative: lambda y, a: (np.negative,),
    np.absolute: lambda y, a: (lambda g: g * np.sign(a),),
    np.sqrt: lambda y, a: (lambda g: g / (2 * y),),
    np.exp: lambda y, a: (lambda g: g * y,),
    np.log: lambda y, a: (lambda g: g / a,),
}
