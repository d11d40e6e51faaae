"""The bilinear plant."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, as_number, frozen
from .._base.errors import InputError
from .._base.report import Rows, numbers
from .._proof.dynamics.affine import InputAffine
from .._proof.wiring import Wiring
from .continuous import ContinuousModel
from .plant import Model, Plant
from .shapes import as_matrices, counted
from .uncertainty import uncertain

# Larger plants print their size in place of their matrices.
_MOST_ENTRIES_SHOWN = 100


@dataclass(frozen=True, repr=False, eq=False, init=False)
class BilinearSystem(Plant):
    """The plant x⁺ = A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ, with limits on its inputs and states.

    x, u and the limits are deviations from the operating point, so the equilibrium is the origin.

    Parameters
    ----------
    A : array_like, n×n
    B : array_like, n×m
        A flat list is one input.
    N : array_like, m×n×n
        One matrix for each input. With one input the matrix alone will do, 0 means a linear
        plant, and n×n×m is taken too where m ≠ n.
    u_max, u_min, x_max, x_min : float or array_like, optional
        One number for all, or one for each input or state. An entry that is None or infinite is
        no limit. A lower limit that is left out mirrors the upper. An input's limit may be 0,
        but a state's may not.
    dt : float, optional
        The sampling time.
    state_names, input_names : list of str, optional
        Kept in all output. By default x1, x2, … and u1, u2, ….
    x_eq, u_eq : array_like, optional
        The operating point, in the original units. It shifts neither the matrices nor the limits
        (`from_equations` does that): it is added back in figures and exported code.
    continuous : ContinuousModel, optional
        The model from which the matrices were made. `from_continuous` fills it in. With no dt, the
        plant is that model itself, and A, B and N give ẋ.
    uncertainty, integrals, wiring : optional
        What `uncertain`, `with_integrator`, `with_delay` and the like fill in.

    Attributes
    ----------
    A, B, N, u_min, u_max, x_min, x_max, x_eq, u_eq : ndarray
        Read-only, of full shape, with ±inf where there is no limit.
    n, m : int
        The numbers of states and of inputs.

    Examples
    --------
    >>> plant = BilinearSystem([[1, 1], [0, 1]], [0, 1], [[0, 0], [0.5, 0]], u_max=2)
    >>> plant.step([1, 0], [2])
    array([1., 3.])
    """

    A: Array
    B: Array
    N: Array
    u_max: Array
    u_min: Array
    x_max: Array
    x_min: Array
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    x_eq: Array
    u_eq: Array
    continuous: ContinuousModel | None
    uncertainty: Any
    integrals: Array
    wiring: Wiring
    _is_bilinear = True

    def __init__(
        self,
        A: Any,
        B: Any,
        N: Any,
        *,
        u_max: Any = None,
        u_min: Any = None,
        x_max: Any = None,
        x_min: Any = None,
        dt: float | None = None,
        state_names: Any = None,
        input_names: Any = None,
        x_eq: Any = None,
        u_eq: Any = None,
        continuous: ContinuousModel | None = None,
        uncertainty: Any = None,
        integrals: Any = None,
        wiring: Wiring | None = None,
    ) -> None:
        A, B, N = as_matrices(A, B, N)
        limits = u_min, u_max, x_min, x_max
        self._settle(
            len(B), B.shape[1], limits, dt, state_names, input_names, x_eq, u_eq, integrals
        )
        own = self._own
        if continuous is not None:
            if not isinstance(continuous, ContinuousModel):
                raise InputError(
                    "For continuous-time matrices, use from_continuous(A, B, N, dt=...). "
                    "Here, continuous is only the model behind discrete ones."
                )
            if continuous.B.shape != B[:own].shape:
                raise InputError("The continuous model needs the shapes of A, B and N.")
            given = A[:own, :own], B[:own], N[:, :own, :own]
            if dt is None and not all(map(np.array_equal, continuous._discretized(None), given)):
                raise InputError("The continuous model needs dt, unless it is A, B and N itself.")
        vars(self).update(A=frozen(A), B=frozen(B), N=frozen(N), continuous=continuous)
        if (A[own:] != self._memory).any() or B[own:].any() or N[:, own:].any():
            raise InputError("The last states are not the sums that integrals gives.")
        self._admit(uncertainty, wiring)

    @property
    def continuous_time(self) -> bool:
        """Whether a continuous model stands behind the plant."""
        return self.continuous is not None

    @property
    def _model(self) -> Model:
        return Model(self.A, self.B, self.N)

    @cached_property
    def _table(self) -> tuple[InputAffine, tuple[()]]:
        return InputAffine.bilinear(self.A, self.B, self.N), ()

    def _step(self, x: Array, u: Array) -> Array:
        return bilinear_map(self, x, u)

    def _flow(self, x: Array, u: Array, parts: int) -> Array:
        assert self.continuous is not None and self.dt is not None
        return self.continuous._flow(x, u, self.dt, parts)

    def _title(self) -> str:
        return f"Bilinear plant with {counted(self.n, 'state')} and {counted(self.m, 'input')}"

    def _rows(self) -> Rows:
        rows = []
        if self.A.size + self.B.size + self.N.size <= _MOST_ENTRIES_SHOWN:
            rows += [("A", numbers(self.A)), ("B", numbers(self.B))]
            rows += [(f"N[{i}]", numbers(matrix)) for i, matrix in enumerate(self.N)]
        return [*rows, *super()._rows()]


def from_continuous(
    A: Any,
    B: Any,
    N: Any,
    *,
    dt: float | None = None,
    discretization: str = "euler",
    sampled: bool = False,
    **options: Any,
) -> BilinearSystem:
    """The plant ẋ = A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ, or with dt, a discrete one that stands for it.

    With dt, a proof covers the discrete plant only, unless it is `sampled`.
    An `AccuracyWarning` says if the step changes which modes are stable.

    Parameters
    ----------
    A, B, N : array_like
        The continuous-time matrices, in the shapes that `BilinearSystem` takes.
    dt : float, optional
        The sampling time. With none, the plant and its feedback are in continuous time.
    discretization : {"euler", "exact"}
        Euler's step, or a step that is exact in the linear part.
    sampled : bool
        Make designs about the true flow under a held input, as `uncertain` does.
    **options
        The limits, names and operating point, as for `BilinearSystem`.

    Examples
    --------
    >>> from_continuous(-2, 1, 3, dt=0.1).A
    array([[0.8]])
    """
    dt = None if dt is None else as_number(dt, "dt", positive=True)
    model = ContinuousModel(A, B, N, discretization)
    plant = BilinearSystem(*model._discretized(dt), dt=dt, continuous=model, **options)
    if not sampled:
        plant._warn_of_discretization()
    return uncertain(plant, sampled=sampled)


def bilinear_map(model: Any, x: Array, u: Array) -> Array:
    """A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ along the last axis, with no checks."""
    result = x @ model.A.T + u @ model.B.T
    for i, matrix in enumerate(model.N):
        result += (x @ matrix.T) * u[..., i, None]
    return result
