"""Rational stand-ins for a delay: Padé's and Balchen's, and delay states in discrete time."""

import warnings
from math import comb, perm
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from ..._base.arrays import as_choice, as_integer, as_number
from ..._base.errors import AccuracyWarning, InputError
from ..._base.exact import rational
from ..._proof.linear.stability import is_hurwitz
from .from_control import as_system, transfer_function
from .polynomials import S, polynomial

# Past these, coefficients in floats no longer carry the approximation, or matrices fill memory.
_MOST_PADE = 40
_MOST_BALCHEN = 10
_MOST_STATES = 5000


def as_delay(value: Any) -> float:
    """A dead time."""
    delay = as_number(value, "delay")
    if delay < 0:
        raise InputError(f"The delay is negative ({delay:g}): an output cannot precede its input.")
    return delay


def pade(delay: float, order: int = 1, *, numerator_order: int | None = None) -> Any:
    """The Padé approximation of ``exp(−delay·s)``, as a TransferFunction.

    Parameters
    ----------
    delay : float
    order : int
        The degree of the denominator, from 0 to 40.
    numerator_order : int, optional
        The degree of the numerator, by default the same. It may be the larger one. One far
        below `order` makes the approximation unstable, as [0/5] is, which gives a warning.

    Examples
    --------
    >>> pade(2.0, 1).num[0][0].tolist(), pade(2.0, 1).den[0][0].tolist()
    ([-1.0, 1.0], [1.0, 1.0])
    """
    x = S * rational(as_delay(delay))
    n = as_integer(order, "order", most=_MOST_PADE)
    m = n
    if numerator_order is not None:
        m = as_integer(numerator_order, "numerator_order", most=_MOST_PADE)
    num, den = _pade_polynomial(m, n), _pade_polynomial(n, m)
    if x and not is_hurwitz(den):
        least = next(k for k in range(m, n) if is_hurwitz(_pade_polynomial(n, k)))
        warnings.warn(
            f"The [{m}/{n}] Padé approximation is unstable. With order={n}, the least "
            f"numerator_order that is stable is {least}.",
            AccuracyWarning,
            stacklevel=2,
        )
    return transfer_function(num(-x), den(x))


def _pade_polynomial(degree: int, other: int) -> fmpq_poly:
    return fmpq_poly([fmpq(comb(degree, k), perm(degree + other, k)) for k in range(degree + 1)])


def balchen(delay: float, order: int = 1) -> Any:
    """Balchen's all-pass approximation of ``exp(−delay·s)``, as a TransferFunction.

    Its phase is exact where the delay's is −90°, −180°, …, −order·90°, which suits questions of
    stability better than Padé's fit at zero frequency. The order is from 1 to 10.
    """
    x = S * rational(as_delay(delay))
    n = as_integer(order, "order", least=1, most=_MOST_BALCHEN)
    # p(−s)/p(s) has the phase −θ at s = jθ when p(jθ)·exp(−jθ/2) is real.
    theta = np.pi / 2 * np.arange(1, n + 1)[:, None]
    terms = ((1j * theta) ** np.arange(n + 1) * np.exp(-0.5j * theta)).imag
    p = polynomial([*np.linalg.solve(terms[:, 1:], -terms[:, 0])[::-1], 1.0])
    return transfer_function(p(-x), p(x))


def as_state_space(system: Any, name: str) -> Any:
    """A StateSpace, from that or from a proper transfer function with one input and one output."""
    import control

    system = as_system(system, name)
    if isinstance(system, control.StateSpace):
        return system
    if not system.issiso():
        raise InputError(f"{name} is a transfer matrix: give it as a StateSpace.")
    if len(system.num[0][0]) > len(system.den[0][0]):
        raise InputError(f"{name} is improper: it has more zeros than poles.")
    num, den = (np.asarray(p[0][0], float) / system.den[0][0][0] for p in (system.num, system.den))
    n, num = len(den) - 1, np.pad(num, (len(den) - len(num), 0))
    A = np.eye(n, k=-1) - np.eye(n, 1) * den[1:]
    return control.ss(A, np.eye(n, 1), (num - num[0] * den)[None, 1:], num[0], system.dt)


def delay_states(system: Any, samples: int, *, at: str = "output") -> Any:
    """A discrete system followed or preceded by a delay of whole samples, as one StateSpace.

    Parameters
    ----------
    system : StateSpace or TransferFunction
        Discrete, with any number of inputs and outputs if it is a StateSpace.
    samples : int
    at : {"output", "input"}
        Which signals the new states store. They come after the system's own, newest first.
    """
    import control

    system = as_state_space(system, "system")
    if system.dt == 0 or system.dt is None:
        raise InputError("system is continuous: sample it first, or use Process.sample.")
    samples = as_integer(samples, "samples", most=_MOST_STATES)
    at_output = as_choice(at, "place", ("output", "input")) == "output"
    if not samples:
        return system
    n, width = system.nstates, system.noutputs if at_output else system.ninputs
    size = samples * width
    shift, first, last = (
        np.eye(size, k=-width),
        np.eye(size, width),
        np.eye(width, size, size - width),
    )
    A, B, C, D = system.A, system.B, system.C, system.D
    if at_output:
        A = np.block([[A, np.zeros((n, size))], [first @ C, shift]])
        B, C = np.vstack([B, first @ D]), np.hstack([np.zeros((width, n)), last])
    else:
        A = np.block([[A, B @ last], [np.zeros((size, n)), shift]])
        B, C = np.vstack([np.zeros((n, width)), first]), np.hstack([C, D @ last])
    return control.ss(A, B, C, np.zeros_like(D), system.dt)
