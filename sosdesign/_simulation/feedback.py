"""Any callable as a state feedback, whether or not it takes many states at once."""

from typing import Any

import numpy as np

from .._base.arrays import Array, shape_text
from .._base.errors import InputError
from .._base.report import numbers
from .._systems.shapes import counted

# A call on many rows must match the calls on single rows to this share of the largest input.
# Rounding differs between the two, but a function that mixes its rows differs by far more.
_AGREEMENT = 1e-7
_ROWS_COMPARED = 4


class Feedback:
    """Calls a controller on rows of states, and checks what it returns.

    ``lambda x: -K @ x`` or ``x / norm(x)`` may accept an array of rows and return nonsense. So
    every call on many rows is compared with a few single calls, and at the first difference the
    controller is called row by row from then on. The package's own controllers take rows, and are
    called once for each state, since a guard counts its calls. None is the open loop, u = 0.

    It takes and gives deviations. A controller in the original units needs `x_eq` and `u_eq`.
    """

    def __init__(self, controller: Any, n: int, m: int, x_eq: Any = 0.0, u_eq: Any = 0.0) -> None:
        if controller is not None and not callable(controller):
            hint = "For a gain K, pass lambda x: -K @ x."
            hint = "Pass its .controller." if hasattr(controller, "controller") else hint
            raise InputError(
                f"controller must be a function of x, but is a {type(controller).__name__}. {hint}"
            )
        self.controller, self.n, self.m = controller, n, m
        self.rational = all(
            hasattr(controller, field) for field in ("exponents", "numerators", "denominator")
        )
        self._x_eq, self._u_eq = x_eq, u_eq
        law = getattr(owner_of(controller), "controller", controller)
        law = getattr(law, "proved", law)
        self._is_ours = hasattr(law, "exponents") and hasattr(law, "numerators")
        if self._is_ours:
            shape = law.exponents.shape[1], len(law.numerators)
            if shape != (n, m):
                raise InputError(
                    f"The controller has {counted(shape[0], 'state')} and "
                    f"{counted(shape[1], 'input')}, but the plant has {n} and {m}."
                )
        self._takes_rows = True
        self._takes_one = True

    def __call__(self, x: Array) -> Array:
        """The k×m inputs at k×n states."""
        if self.controller is None or not len(x):
            return np.zeros((len(x), self.m))
        with np.errstate(all="ignore"):
            return self._rows(x + self._x_eq) - self._u_eq

    def _rows(self, x: Array) -> Array:
        if self._is_ours:
            return self.controller(x)
        if self._takes_rows and len(x) > _ROWS_COMPARED:
            u = self._together(x)
            if u is not None:
                return u
            self._takes_rows = False
        return np.array([self._one(row) for row in x])

    def _together(self, x: Array) -> Array | None:
        try:
            u = np.asarray(self.controller(x.copy()))
        except Exception:
            return None
        shapes = [(len(x), self.m)] + [(len(x),)] * (self.m == 1)
        if u.shape not in shapes or u.dtype.kind not in "iuf":
            return None
        u = u.reshape(len(x), self.m).astype(float)
        sizes = np.abs(x).sum(axis=1)
        picks = [0, len(x) // 2, sizes.argmin(), sizes.argmax()]
        alone = np.array([self._one(x[i]) for i in picks])
        allowed = _AGREEMENT * np.abs(alone).max(axis=1, keepdims=True)
        agree = (np.abs(u[picks] - alone) <= allowed) | ~np.isfinite(u[picks] + alone)
        return u if agree.all() else None

    def _one(self, x: Array) -> Array:
        try:
            result = self.controller(x.copy() if self._takes_one else x[None].copy())
        except ArithmeticError:
            return np.full(self.m, np.nan)
        except Exception as error:
            if self._takes_one and isinstance(error, IndexError | ValueError):
                # It may be written for rows only, as with x[:, 0].
                self._takes_one = False
                try:
                    return self._one(x)
                except InputError:
                    self._takes_one = True
            raise InputError(
                f"The controller failed at x = {numbers(x)}: {type(error).__name__}: {error}"
            ) from error
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            u = np.array(result, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"The controller must return real numbers, but returned {repr(result)[:60]}."
            ) from None
        if u.size != self.m:
            raise InputError(
                f"The controller returned {shape_text(u)}, "
                f"but the plant has {counted(self.m, 'input')}."
            )
        return u.reshape(self.m)


def owner_of(controller: Any) -> Any:
    """The design, if the controller is a design's `control`."""
    design: Any = getattr(controller, "__self__", None)
    is_control = hasattr(design, "_claim") and controller == getattr(design, "control", None)
    return design if is_control else None
