"""Floats as exact rationals, and back."""

import math
from collections.abc import Callable
from numbers import Rational
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz

from .arrays import Array


def rational(number: Any) -> fmpq:
    """The exact value of a float, an integer or a fraction."""
    if isinstance(number, fmpq):
        return number
    if isinstance(number, float):
        return fmpq(*number.as_integer_ratio())
    if isinstance(number, Rational | fmpz):
        return fmpq(int(number.numerator), int(number.denominator))
    return fmpq(*float(number).as_integer_ratio())


def rational_array(array: Any) -> Array:
    """An array of the same shape whose entries are exact, and work with ``@``, ``+`` and ``*``."""
    array = np.asarray(array)
    exact = np.empty(array.size, dtype=object)
    exact[:] = [rational(entry) for entry in array.ravel().tolist()]
    return exact.reshape(array.shape)


def rational_matrix(matrix: Any) -> fmpq_mat:
    """A two-dimensional array as a flint matrix, exactly."""
    if isinstance(matrix, fmpq_mat):
        return matrix
    array = np.asarray(matrix)
    return fmpq_mat(*array.shape, [rational(entry) for entry in array.ravel().tolist()])


def to_float(number: fmpq) -> float:
    """The nearest float, or an infinity past the floats' range."""
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return np.inf if number > 0 else -np.inf


def as_floats(array: Array) -> Array:
    """An array of floats or rationals, rounded to floats."""
    if array.dtype != object:
        return array
    return np.reshape([to_float(rational(entry)) for entry in array.ravel()], array.shape)


def product(left: Array, right: Array) -> Array:
    """left @ right for floats or rationals. flint multiplies large exact matrices faster."""
    if left.dtype != object or left.size * right.shape[1] < 100:
        return left @ right
    return np.array((rational_matrix(left) * rational_matrix(right)).tolist(), object)


def exact_inverse(matrix: Any) -> Array:
    """The inverse as an array of rationals, or `ZeroDivisionError` if there is none."""
    return np.array(rational_matrix(matrix).inv().tolist(), object)


def log_abs(number: fmpq, log: Callable[[int], float] = math.log) -> float:
    """The logarithm of |number|, which exists far outside the range of floats."""
    return log(abs(int(number.p))) - log(int(number.q)) if number else -np.inf


def log2_abs(number: fmpq) -> float:
    """The same to base 2."""
    return log_abs(number, math.log2)
