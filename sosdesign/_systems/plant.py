"""What every plant has: limits, names, an operating point, integrators and uncertainty."""

import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, as_array, as_number, frozen, shape_text
from .._base.errors import AccuracyWarning, InputError, UnsupportedError
from .._base.report import Report, Rows, numbers
from .._proof.loop import time_of
from .._proof.requirements import AsWired, Constraints, InputLimits, Requirement, StateLimits
from .._proof.time import Time
from .._proof.wiring import Wiring
from .continuous import DISCRETIZATIONS
from .shapes import as_limits, as_names, as_vector, check_distinct, counted

# A pole this near to the unit circle is on it.
MARGINAL = 1e-9
# A substep is at most this share of the fastest time constant, unless there are this many.
_LONGEST_SUBSTEP, _MOST_SUBSTEPS = 0.1, 200


class Model(NamedTuple):
    """The matrices of x⁺ = A x + Σᵢ (Nᵢ x + B[:, i]) uᵢ."""

    A: Array
    B: Array
    N: Array


class Plant(Report):
    """A plant x⁺ = f(x, u), in deviations from its operating point.

    A continuous model with no dt is a *flow*. Its matrices, tables and `_step` then give ẋ.
    """

    A: Array
    B: Array
    u_max: Array
    u_min: Array
    x_max: Array
    x_min: Array
    dt: float | None
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    x_eq: Array
    u_eq: Array
    continuous: Any
    uncertainty: Any
    integrals: Array
    wiring: Wiring = Wiring()

    _is_bilinear = False

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.state_names)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.input_names)

    def step(self, x: Any, u: Any) -> Array:
        """The next state, for one state and input or for one in each row. No limit is applied."""
        if self._is_flow:
            raise InputError("A plant in continuous time has no step. Use rate(x, u) or simulate.")
        return self._mapped(x, u)

    def rate(self, x: Any, u: Any) -> Array:
        """ẋ, in the same way, for a plant in continuous time."""
        if not self._is_flow:
            raise InputError("Only a continuous plant with no dt has a rate. Use step(x, u).")
        return self._mapped(x, u)

    def _mapped(self, x: Any, u: Any) -> Array:
        x, u = as_rows(x, "x", self.n, "state"), as_rows(u, "u", self.m, "input")
        try:
            np.broadcast_shapes(x.shape[:-1], u.shape[:-1])
        except ValueError:
            raise InputError(
                f"x is {shape_text(x)} and u is {shape_text(u)}: give one input for each state."
            ) from None
        with np.errstate(all="ignore"):
            return self._step(x, u)

    @property
    def _is_flow(self) -> bool:
        """Whether claims about it are in continuous time."""
        return self.dt is None and self.continuous_time  # type: ignore[attr-defined]

    @property
    def _time(self) -> Time:
        return time_of(self)  # type: ignore[arg-type]

    def _need_period(self, what: str) -> None:
        """Refuse, for a plant in continuous time, what is defined by a sampling period."""
        if self._is_flow:
            raise UnsupportedError(
                f"{what} needs a sampling period, and this plant is in continuous time. Give it dt."
            )

    @property
    def _shifted(self) -> bool:
        """Whether the operating point is anywhere but at zero."""
        return bool(self.x_eq.any() or self.u_eq.any())

    @property
    def _own(self) -> int:
        """The number of states that are not integrators."""
        return self.n - len(self.integrals)

    @property
    def _transforms(self) -> list[Any]:
        """What has been added to the physical plant, in the order of their states."""
        from .integrator import Integrator

        sums = Integrator(self.integrals, self.state_names[self._own :], self._is_flow)
        return [sums] * (self._own < self.n)

    @cached_property
    def _memory(self) -> Array:
        """The rows of x⁺ = M·x for the states that the controller keeps."""
        return np.vstack([np.zeros((0, self.n)), *(each.rows for each in self._transforms)])

    @property
    def _is_polynomial(self) -> bool:
        return not self._family.atoms

    @property
    def _input_limits(self) -> InputLimits:
        return InputLimits(self.u_min, self.u_max)

    @property
    def _requirements(self) -> tuple[Requirement, ...]:
        """What every design for it must keep."""
        more: list[Requirement] = [*map(AsWired, self.wiring._parts)]
        more += [self._constraints] * bool(self.wiring.constraints)
        return self._input_limits, StateLimits(self.x_min, self.x_max), *more

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints.of(self)

    @property
    def _input_room(self) -> Array:
        """How far each input may go both ways. With a limit of zero, it is held at zero."""
        return np.minimum(self.u_max, -self.u_min)

    def _clipped(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.u_min), self.u_max)

    @property
    def _model(self) -> Model:
        """The bilinear part about the origin."""
        raise NotImplementedError

    @cached_property
    def _linear(self) -> Model:
        """The same as a claim has it: for a sampled plant, that of the true flow."""
        (A, B, N), own = self._model, self._own
        if not self._is_sampled:
            return self._model
        from scipy.linalg import expm

        rates = np.hstack([A[:own, :own] - np.eye(own), B[:own]])
        if self._is_bilinear:
            rates = np.hstack([self.continuous.A, self.continuous.B]) * self.dt
        flow, A, B = expm(np.pad(rates, ((0, self.m), (0, 0))))[:own], A.copy(), B.copy()
        A[:own, :own], B[:own] = flow[:, :own], flow[:, own:]
        return Model(A, B, N) if np.isfinite(flow).all() else self._model

    @property
    def _point(self) -> Array:
        return np.concatenate([self.x_eq, self.u_eq])

    @property
    def _is_sampled(self) -> bool:
        return bool(self.uncertainty and self.uncertainty.sampled)

    @cached_property
    def _substeps(self) -> int:
        """The steps of Runge and Kutta in one period that leave about seven digits."""
        fastest = np.abs(np.linalg.eigvals(self.A - np.eye(self.n))).max()
        return int(np.clip(np.ceil(fastest / _LONGEST_SUBSTEP), 1, _MOST_SUBSTEPS))

    @property
    def _rough_substeps(self) -> int:
        """Fewer for a stiff plant, whose fast modes have died by the end of a period anyway."""
        return min(self._substeps, 3 + self._substeps // 6)

    def _advance(self, x: Array, u: Array) -> Array:
        """The model's next state as a claim has it: on the true flow, if the plant is sampled."""
        ahead = self._step(x, u)
        if self._is_sampled and ahead.size:
            own, u = self._own, np.broadcast_to(u, (*x.shape[:-1], self.m)).reshape(-1, self.m)
            end = self._flow(x.reshape(-1, self.n)[:, :own], u, 1)
            ahead[..., :own] = end.reshape(*x.shape[:-1], own)
        return ahead

    def _check_enclosable(self) -> None:
        """Refuse a plant that sums of squares cannot take."""

    def _step(self, x: Array, u: Array) -> Array:
        raise NotImplementedError

    def _flow(self, x: Array, u: Array, parts: int) -> Array:
        """Rows of the plant's own states after each equal part of a period, with u held."""
        raise NotImplementedError

    @cached_property
    def _family(self) -> Any:
        """Every plant that a proof must cover."""
        from .._proof.dynamics.family import family_of

        return family_of(self)  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"uncertainty": None, "integrals": np.zeros((0, len(state["A"])))} | state
        )

    def _settle(
        self,
        n: int,
        m: int,
        limits: tuple[Any, ...],
        dt: Any,
        state_names: Any,
        input_names: Any,
        x_eq: Any,
        u_eq: Any,
        integrals: Any,
    ) -> None:
        """Check and keep the fields that every plant has."""
        arrays = {}
        arrays["u_min"], arrays["u_max"] = as_limits(*limits[:2], "u", m)  # type: ignore[call-arg]
        arrays["x_min"], arrays["x_max"] = as_limits(*limits[2:], "x", n)  # type: ignore[call-arg]
        arrays["x_eq"] = np.zeros(n) if x_eq is None else as_vector(x_eq, "x_eq", n, "state")
        arrays["u_eq"] = np.zeros(m) if u_eq is None else as_vector(u_eq, "u_eq", m, "input")
        C = as_array(() if integrals is None else integrals, "integrals")
        arrays["integrals"] = C = C if C.size else np.zeros((0, n))
        if C.shape[1:] != (n,) or len(C) >= n or C[:, n - len(C) :].any():
            raise InputError("integrals must have a row for each integrator, on the other states.")
        states, inputs = as_names(state_names, "x", n), as_names(input_names, "u", m)
        check_distinct(states + inputs)
        vars(self).update(
            {name: frozen(array) for name, array in arrays.items()},
            dt=None if dt is None else as_number(dt, "dt", positive=True),
            state_names=states,
            input_names=inputs,
        )

    def _check_rest(self, offset: Array | None = None) -> None:
        """Refuse a plant that leaves its operating point, by other than a vertex's offset."""

    def _admit(self, uncertainty: Any, wiring: Wiring | None) -> None:
        from .wiring import check_wiring

        if uncertainty is not None:
            if not hasattr(uncertainty, "_check"):
                raise InputError("To give a plant uncertainty, use uncertain(plant, ...).")
            uncertainty._check(self)
        vars(self)["uncertainty"] = uncertainty
        if wiring is not None:
            vars(self)["wiring"] = wiring
            check_wiring(self)

    def _warn_of_discretization(self) -> None:
        """Warn if Euler's step has made a mode unstable that is not so in continuous time."""
        if self._is_flow or (self.continuous and self.continuous.discretization != "euler"):
            return
        steps = np.linalg.eigvals(self.A) - 1
        steps = steps[steps != 0]
        spoilt = (steps.real <= MARGINAL * np.abs(steps)) & (np.abs(1 + steps) > 1 + MARGINAL)
        if spoilt.any():
            longest = float((-2 * steps.real / np.abs(steps) ** 2)[spoilt].min())
            remedy = f"a dt below {longest * (self.dt or 1):.3g}" if longest > MARGINAL else ""
            other = (
                "discretization='exact'" if self.continuous else "" if remedy else "a shorter dt"
            )
            warnings.warn(
                "Euler's step makes a mode unstable that is not so in continuous time: its pole "
                f"has the modulus {np.abs(1 + steps)[spoilt].max():.6g}. "
                f"Use {', or '.join(filter(None, (other, remedy)))}.",
                AccuracyWarning,
                stacklevel=3,
            )

    def _rows(self) -> Rows:
        from .wiring import wiring_rows

        rows = []
        for label, *columns in (
            ("states", self.state_names, self.x_eq, self.x_min, self.x_max),
            ("inputs", self.input_names, self.u_eq, self.u_min, self.u_max),
        ):
            rows.append((label, ", ".join(_range_text(*each) for each in zip(*columns))))
        if self._shifted:
            rows.append(("about", f"x = {numbers(self.x_eq, 6)}, u = {numbers(self.u_eq, 6)}"))
        if self.dt is not None:
            how = self.continuous and DISCRETIZATIONS[self.continuous.discretization]
            origin = f", from a continuous model by {how}" if how else ""
            rows.append(("dt", numbers(self.dt) + origin))
        rows += [("time", "continuous, with no sampling")] * self._is_flow
        rows += [each.row() for each in self._transforms]
        return [*rows, *(self.uncertainty._rows() if self.uncertainty else ()), *wiring_rows(self)]


def as_plant(plant: Any) -> Any:
    """The argument, if it is a plant."""
    if not isinstance(plant, Plant):
        hint = " Pass its .plant." if hasattr(plant, "plant") else ""
        raise InputError(
            f"plant must be a BilinearSystem or a NonlinearSystem, but is a "
            f"{type(plant).__name__}.{hint}"
        )
    return plant


def as_states(value: Any, name: str, plant: Plant) -> Array:
    """States in rows. Integrators that are left out are zero."""
    x = as_array(value, name)
    if plant._transforms and np.atleast_1d(x).shape[-1] == plant._own:
        x = np.pad(x.reshape(-1, plant._own), ((0, 0), (0, plant.n - plant._own)))
    return as_rows(x, name, plant.n, "state").reshape(-1, plant.n)


def as_rows(value: Any, name: str, size: int, noun: str) -> Array:
    """One vector, or one along the last axis. Where a vector has one entry, that axis may lack."""
    is_float = isinstance(value, np.ndarray) and value.dtype == float
    array = np.asarray(value) if is_float else as_array(value, name)
    if size == 1 and array.ndim < 2 and array.shape != (1,):
        array = array[..., None]
    if array.shape[-1:] != (size,):
        raise InputError(
            f"{name} is {shape_text(array)}, but the plant has {counted(size, noun)}: "
            f"give a list of {size}, or an array with one such list in each row."
        )
    return array


def _range_text(name: str, centre: float, low: float, high: float) -> str:
    if np.isinf(low) and np.isinf(high):
        return name
    return f"{name} in {numbers([float(centre) + float(low), float(centre) + float(high)])}"
