"""State-space models: time constants, the four canonical forms and the θ-method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array, as_array, as_choice, as_number, as_square, frozen
from ..._base.errors import InputError, SolverError
from ..._base.exact import rational_matrix, to_float
from ..._base.report import Report, Rows, numbers
from .delays import as_state_space
from .from_control import ORIGIN_TOLERANCE, as_system, read_entries, sampling_time, snap_to_origin
from .polynomials import S, root_radius
from .process import Process
from .repeated_roots import from_rates, merged_roots

# A column that is independent of the earlier ones by less than this share is taken as dependent.
_INDEPENDENT = 1e-13
# An implicit step is solved when its equation holds to this share of its terms.
_IMPLICIT_RESIDUAL = 1e-9


def time_constants(system: Any) -> Array:
    """The time constant of each mode, slowest first.

    It is −1/Re λ in continuous time and −dt/ln|λ| in discrete time: infinite for an integrator
    or an undamped mode, and given twice for a complex pair.

    Parameters
    ----------
    system : Process, StateSpace, TransferFunction with one input and output, or a matrix A
        Not unstable. A matrix is taken as continuous.
    """
    import control

    if isinstance(system, Process):
        system = system.system
    elif isinstance(system, list | np.ndarray):
        A = as_square(system, "A")
        system = control.ss(A, np.zeros((len(A), 1)), np.zeros((1, len(A))), 0)
    system = as_system(system, "system", single=not hasattr(system, "A"))
    dt, entry = sampling_time(system), read_entries(system)[0][0]
    if dt:
        # About z = 1, where the slow poles gather, the polynomial keeps their digits.
        den = entry[1].map(lambda p: p(S + 1)).cleaned()
        with np.errstate(divide="ignore"):
            rates = -np.log(np.abs(1 + merged_roots(den))) / dt
        rates[np.abs(rates * dt) < ORIGIN_TOLERANCE] = 0
    else:
        den = entry[1].cleaned()
        rates = -merged_roots(snap_to_origin(den, root_radius(den), ORIGIN_TOLERANCE)).real
    if (rates < 0).any():
        raise InputError("The system is unstable, and a growing mode has no time constant.")
    return from_rates(rates)


@dataclass(frozen=True, repr=False, eq=False)
class CanonicalForm(Report):
    """A StateSpace `system` in the states z, and the matrix `T` in x = T·z."""

    system: Any
    T: Array
    form: str

    def _title(self) -> str:
        return f"{self.form.capitalize()} canonical form, x = T·z"

    def _rows(self) -> Rows:
        return [
            *([name, numbers(getattr(self.system, name))] for name in "ABCD"),
            ["T", numbers(self.T)],
        ]


def canonical_form(system: Any, form: str) -> CanonicalForm:
    """One of the four canonical forms, computed exactly and then rounded.

    Parameters
    ----------
    system : StateSpace, or TransferFunction with one input and one output
        A transfer function's states x are those of its controller form.
    form : {"controller", "controllability", "observer", "observability"}
        The characteristic polynomial's coefficients stand in the first row, the last column, the
        first column and the last row of A. The controller form needs a single input, and the
        observer form a single output. With several, the other two forms take the first
        independent columns of [B, AB, …], or rows of its dual.

    Examples
    --------
    >>> import control
    >>> model = control.ss([[-1, 0], [0, -2]], [[1], [1]], [[1, 1]], 0)
    >>> canonical_form(model, "controller").system.A.tolist()
    [[-3.0, -2.0], [1.0, 0.0]]
    """
    import control

    form = as_choice(form, "form", ("controller", "controllability", "observer", "observability"))
    system = as_state_space(system, "system")
    n, dual = system.nstates, form.startswith("observ")
    if not n:
        return CanonicalForm(system, frozen(np.eye(0)), form)
    A, B, C = map(rational_matrix, (system.A, system.B, system.C))
    state, drive = (A.transpose(), C.transpose()) if dual else (A, B)
    T = _reachable_basis(state, drive, "observable" if dual else "controllable")
    if form in ("controller", "observer"):
        if drive.ncols() > 1:
            raise InputError(f"The {form} form needs a single {'output' if dual else 'input'}.")
        a = A.charpoly()
        T *= fmpq_mat([[a[n - j + i] if j >= i else 0 for j in range(n)] for i in range(n)])
    T, inverse = (T.transpose().inv(), T.transpose()) if dual else (T, T.inv())
    rounded = map(_floats, (inverse * A * T, inverse * B, C * T))
    return CanonicalForm(control.ss(*rounded, system.D, system.dt), frozen(_floats(T)), form)


def _floats(matrix: fmpq_mat) -> Array:
    return np.array([[to_float(entry) for entry in row] for row in matrix.tolist()])


def _reachable_basis(A: fmpq_mat, B: fmpq_mat, quality: str) -> fmpq_mat:
    """The first n independent columns of [B, AB, A²B, …]."""
    n, columns, block = A.nrows(), [], B
    for _ in range(n):
        columns += block.transpose().tolist()
        block = A * block
    # Independence is judged with rows and columns scaled, so that units do not matter.
    scaled = _floats(fmpq_mat(columns))
    for axis in (1, 0) * 10:
        scaled /= np.maximum(np.abs(scaled).max(axis=axis, keepdims=True), np.finfo(float).tiny)
    chosen: list[int] = []
    for k in range(len(columns)):
        if np.linalg.matrix_rank(scaled[[*chosen, k]], _INDEPENDENT) > len(chosen):
            chosen.append(k)
    if len(chosen) < n:
        raise InputError(f"The system is not {quality}, to rounding, so this form does not exist.")
    return fmpq_mat([columns[k] for k in chosen]).transpose()


def theta_method(model: Any, dt: float, theta: float = 0.5) -> Any:
    """Discretise by (x⁺ − x)/dt = θ·f(x) + (1 − θ)·f(x⁺).

    θ = 1 is explicit Euler, 0 is implicit Euler and ½ is the trapezoid rule, as in Di Ruscio's
    notes. Many texts swap θ and 1 − θ.

    Parameters
    ----------
    model : StateSpace, TransferFunction, or a function f(x, *args)
    dt : float
    theta : float
        From 0 to 1.

    Returns
    -------
    StateSpace or function
        For a linear model, a discrete one in the same states, with the input held over each
        step. For a function, ``step(x, *args)``, which returns x⁺.
    """
    import control

    dt, theta = as_number(dt, "dt", positive=True), as_number(theta, "theta")
    if not 0 <= theta <= 1:
        raise InputError(f"theta must be from 0 to 1, but is {theta:g}.")
    if callable(model) and not isinstance(model, control.InputOutputSystem | Process):
        return _nonlinear_step(model, dt, theta)
    system = as_state_space(model, "model")
    if system.dt:
        raise InputError("The model is discrete already.")
    unit = np.eye(system.nstates)
    try:
        inverse = np.linalg.inv(unit - (1 - theta) * dt * system.A)
    except np.linalg.LinAlgError:
        raise InputError("The step is singular: A has the eigenvalue 1/((1 − θ)·dt).") from None
    A, B = inverse @ (unit + theta * dt * system.A), inverse @ system.B * dt
    return control.ss(A, B, system.C, system.D, dt)


def _nonlinear_step(f: Callable[..., Any], dt: float, theta: float) -> Callable[..., Array]:
    from scipy.optimize import root

    def step(x: Any, *args: Any) -> Array:
        x = np.atleast_1d(as_array(x, "x"))
        slope = np.atleast_1d(as_array(f(x, *args), "f(x)"))
        if slope.shape != x.shape:
            raise InputError(f"f returns {slope.size} values for {x.size} states.")
        known = x + theta * dt * slope
        if theta == 1:
            return known

        def residual(new: Array) -> Array:
            return np.asarray(new - known - (1 - theta) * dt * np.asarray(f(new, *args), float))

        solved = root(residual, x, tol=1e-13)
        size = np.abs([x, solved.x, dt * slope]).max()
        if not np.abs(solved.fun).max() <= _IMPLICIT_RESIDUAL * size:
            raise SolverError("The implicit step was not solved. Try a shorter dt.")
        return np.asarray(solved.x)

    return step
