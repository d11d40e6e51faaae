"""What the true plant may be, beside its model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, as_number, frozen, shape_text
from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._proof.dynamics.family import is_enclosed
from .hull import MODEL_ROUNDING, covers, is_discretization
from .plant import as_plant
from .shapes import counted

MAX_VERTICES, MAX_DISTURBANCES = 64, 100
# The continuous model is enclosed in ball arithmetic, whose work grows fast with the states.
_MOST_ENCLOSED = 400
# The entries of A, B and N at all vertices, each of which the check makes a rational.
_MOST_ENTRIES = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty(Report):
    """A plant's uncertainty, as `uncertain` and `from_equations` give it.

    Attributes
    ----------
    vertices : tuple of plants
        The true plant lies in their hull, and so does the model. With none, it is the model.
    offsets : ndarray
        For each vertex, the constant by which it leaves the operating point: in ẋ for a continuous
        model, and otherwise in x⁺.
    relative, error, disturbance, sampled
        As for `uncertain`.
    ranges : dict
        The parameters' ranges that the vertices were made to cover. A print or an export names
        them only where that has been confirmed, for which a file must hold their equations.
    data : object or None
        What `from_data` found: its `terms`, `noise` and `state_noise`, and a box around the terms'
        coefficients. Those of state i are ``centre[i] + δ @ basis``, with ``|δ| ≤ radii[i]``.
    """

    vertices: tuple[Any, ...]
    offsets: Array
    disturbance: Array
    relative: float = 0.0
    error: tuple[float, float] = (0.0, 0.0)
    sampled: bool = False
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The true equations at some values in the ranges, for `validate`: values, plant and offset.
    _members: tuple[tuple[Mapping[str, float], Any, Array], ...] = ()
    # The equations with the ranged parameters in them, if text can hold them, and their values.
    _source: Any = None
    # If a parameter stands inside a function, no vertices span its range. They are then members.
    _is_hull: bool = True
    data: Any = None

    def _check(self, plant: Any) -> None:
        """Refuse an uncertainty that does not fit its plant."""
        if self.data:
            self.data.check(plant, self)
        check_vertex_count(len(self.vertices), plant)
        for k, vertex in enumerate(self.vertices):
            _check_vertex(vertex, plant, k)
            if (vertex.x_eq != plant.x_eq).any() or (vertex.u_eq != plant.u_eq).any():
                raise InputError(f"vertices[{k}] has another operating point than the plant.")
        if self.offsets.shape != (len(self.vertices), plant._own):
            raise InputError(
                "offsets must have a row for each vertex, and a column for each state."
            )
        for vertex, offset in zip(self.vertices, self.offsets):
            vertex._check_rest(offset)
        E = self.disturbance
        if (
            E.ndim != 2
            or len(E) != plant.n
            or E[plant._own :].any()
            or E.shape[1] > MAX_DISTURBANCES
        ):
            raise InputError(
                f"disturbance is {shape_text(E)}: it must have a row for each of the plant's "
                f"{plant._own} states, and at most {MAX_DISTURBANCES} columns. Integrators take "
                "none."
            )
        if not 0 <= self.relative < 1 or min(self.error) < 0:
            raise InputError("relative must be from 0 to below 1, and error may not be negative.")
        if self.relative and not self._is_hull:
            raise InputError(
                "A relative error does not combine with a range that stands inside a function. "
                "Give each coefficient a range instead."
            )
        models = [each.continuous for each in self.vertices or [plant]]
        if self.sampled:
            plant._need_period("sampled=True")
            if not all(each.continuous_time for each in (plant, *self.vertices)):
                raise InputError(
                    "sampled=True needs the continuous model of the plant and of each vertex. "
                    "Build them with from_continuous or from_equations."
                )
            if plant._is_bilinear and np.isinf(plant.u_max - plant.u_min).any():
                raise InputError("sampled=True needs limits on both sides of every input.")
        ways = {model and model.discretization for model in (*models, plant.continuous)}
        if any(models) and len(ways) > 1:
            raise InputError(
                "The vertices must all be discrete, or be discretised as the plant is."
            )
        size = len(models) ** 0.5 * (plant.n + 1) * (plant.m + 1)
        if (enclosed := plant._is_bilinear and is_enclosed(self)) and size > _MOST_ENCLOSED:
            raise InputError("The continuous plant is past the limit on the size of its enclosure.")
        # A proof reads the vertices or the continuous model. The rest must not say something else.
        if (self.sampled or self.vertices) and not all(
            is_discretization(each) for each in (plant, *self.vertices) if each.continuous
        ):
            raise InputError("A, B and N are not those that the continuous model and dt give.")
        model = [(plant, np.zeros(plant._own))]
        if self.vertices and not covers(self._pairs, model, rates=enclosed, share=MODEL_ROUNDING):
            raise InputError(
                "The model is not in the hull of its vertices. After changing a plant, give it its "
                "vertices or its ranges again."
            )

    @property
    def _pairs(self) -> list[tuple[Any, Array]]:
        return [*zip(self.vertices, self.offsets)]

    @property
    def _confirmed_ranges(self) -> Mapping[str, tuple[float, float]]:
        """The ranges, if plants at their ends are in the hull. Otherwise they are only a label."""
        if not (self._members and self.vertices):
            return {}
        points = [member[0] for member in self._members]
        ends = {k: (min(p[k] for p in points), max(p[k] for p in points)) for k in points[0]}
        same = ends == {name: tuple(span) for name, span in self.ranges.items()}
        members = [member[1:] for member in self._members]
        return self.ranges if same and covers(self._pairs, members, rates=True) else {}

    def _scaled(self, plant: Any, share: float) -> Any:
        """The plant with a share of this uncertainty."""

        def between(own: Any, other: Any) -> Any:
            if not plant._is_bilinear:
                pairs = zip(own.equations, other.equations)
                texts = [f"{1 - share!r}*({a}) + {share!r}*({b})" for a, b in pairs]
                return other._as_vertex(equations=texts)
            mixed = {
                k: getattr(own, k) + share * (getattr(other, k) - getattr(own, k)) for k in "ABN"
            }
            if getattr(other, "continuous", None) and own.continuous:
                model = between(own.continuous, other.continuous)
                if is_linear := model.discretization == "euler" or is_enclosed(self):
                    for key, matrix in zip("ABN", model._discretized(other.dt)):
                        mixed[key][tuple(map(slice, matrix.shape))] = matrix
                mixed["continuous"] = model if is_linear else None
            return replace(other, **mixed)

        middles = dict(zip(sorted(self.ranges), self._source["parameters"] if self._source else ()))
        spans = {
            k: tuple(c + share * (end - c) for end in self.ranges[k]) for k, c in middles.items()
        }
        less = replace(
            self,
            ranges=spans or self.ranges,
            vertices=tuple(between(plant, vertex) for vertex in self.vertices),
            offsets=share * self.offsets,
            disturbance=share * self.disturbance,
            relative=share * self.relative,
            error=(share * self.error[0], share * self.error[1]),
            data=self.data and self.data.scaled(share),
        )
        return replace(plant, uncertainty=less)

    def _words(self) -> list[str]:
        words = [f"{name} in {numbers(span)}" for name, span in self._confirmed_ranges.items()]
        if self.vertices and not words:
            words.append(f"the hull of {counted(len(self.vertices), 'plant')}")
        words += [self.data.words()] if self.data else []
        of = " of the fitted model's" * bool(self.data)
        words += [f"each entry off by up to {100 * self.relative:.4g}%{of}"] * bool(self.relative)
        words += ["an error of {:.4g}·|x| + {:.4g}·|u|".format(*self.error)] * any(self.error)
        if count := self.disturbance.shape[1]:
            words.append(counted(count, "disturbance"))
        return words + ["the continuous plant under a held input"] * self.sampled

    def _rows(self) -> Rows:
        rows = [("uncertain", "; ".join(self._words()) or "nothing")]
        return self.data.rows(rows) if self.data else rows


def uncertain(
    plant: Any,
    *,
    vertices: Any = None,
    relative: float | None = None,
    error: Any = None,
    disturbance: Any = None,
    sampled: bool | None = None,
) -> Any:
    """The plant with a description of how the true one may differ. Every design honours it.

    The kinds add up, and all may change from step to step. What is left out stays as the plant
    has it. Integrators are computed, not measured, so their equations stay exact.
    For a plant in continuous time, read ẋ for x⁺, and A for A − I.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    vertices : list of plants, optional
        The true plant lies in the hull of these and the model. Their limits are not used.
    relative : float, optional
        Each entry of A − I, B and N may be off by this share of itself. For a plant that is not
        bilinear, so may the coefficient of each term about the operating point.
    error : (float, float), optional
        With (cx, cu), x⁺ is off by r, where |r| ≤ cx·|x| + cu·|u| in 2-norms.
    disturbance : array_like, n×k, optional
        x⁺ is off by E·w, where each |wᵢ| ≤ 1. A flat list is one column.
    sampled : bool, optional
        The true plant is the continuous one, with its input held over each period. V then falls
        from sample to sample, and the states keep their limits between the samples too.

    Examples
    --------
    >>> from sosdesign import BilinearSystem
    >>> uncertain(BilinearSystem(2, 1, 0, u_max=1), relative=0.02).uncertainty.relative
    0.02
    """
    plant = as_plant(plant)
    changes: dict[str, Any] = {}
    known = plant.uncertainty or certain(plant)
    if vertices is not None:
        if known.ranges:
            raise InputError("The plant's ranges have given it vertices already.")
        changes["vertices"], changes["offsets"] = _hull(plant, vertices)
    if relative is not None:
        changes["relative"] = as_number(relative, "relative")
    if error is not None:
        if (pair := as_array(error, "error")).size != 2:
            raise InputError(f"error is {shape_text(pair)}: give the two numbers (cx, cu).")
        changes["error"] = tuple(pair.ravel().tolist())
    if disturbance is not None:
        E = as_array(disturbance, "disturbance")
        if E.ndim < 2:
            E = E.reshape(-1, 1) if plant._own > 1 or E.size == plant.n else E.reshape(1, -1)
        if E.ndim == 2 and len(E) == plant._own:
            E = np.pad(E, ((0, plant.n - plant._own), (0, 0)))
        changes["disturbance"] = frozen(E)
    if sampled is not None:
        if not isinstance(sampled, bool | np.bool_):
            raise InputError(f"sampled must be True or False, but is {repr(sampled)[:40]}.")
        changes["sampled"] = bool(sampled)
    if changes == {"sampled": known.sampled}:
        return plant
    result = replace(plant, uncertainty=replace(known, **changes))
    return result if result.uncertainty._words() else nominal(plant)


def certain(plant: Any) -> Uncertainty:
    """An uncertainty that allows nothing but the model."""
    return Uncertainty((), np.zeros((0, plant._own)), np.zeros((plant.n, 0)))


def nominal(plant: Any) -> Any:
    """The plant with no uncertainty."""
    if not plant.uncertainty:
        return plant
    return replace(plant, uncertainty=None, wiring=replace(plant.wiring, changes={}))


def check_vertex_count(count: int, plant: Any = None) -> None:
    """Refuse more vertices than a design can take."""
    if plant is not None and count * (1 + plant.m) * plant.n**2 > _MOST_ENTRIES:
        raise InputError(
            f"The {count} vertices are past the limit of {_MOST_ENTRIES:,} entries in all. "
            "uncertain(plant, relative=...) or error=(cx, cu) costs far less."
        )
    if count > MAX_VERTICES:
        raise InputError(
            f"There are {count:,} vertices, and the limit is {MAX_VERTICES}. "
            "uncertain(plant, relative=...) or error=(cx, cu) covers many entries at far less cost."
        )


def _check_vertex(vertex: Any, plant: Any, k: int) -> None:
    if getattr(vertex, "_is_bilinear", None) != plant._is_bilinear or (vertex.n, vertex.m) != (
        plant.n,
        plant.m,
    ):
        raise InputError(
            f"vertices[{k}] must be a {type(plant).__name__} with {counted(plant.n, 'state')} and "
            f"{counted(plant.m, 'input')}, as the plant is."
        )
    if vertex.uncertainty or not np.array_equal(vertex.integrals, plant.integrals):
        raise InputError(f"vertices[{k}] must have the plant's integrators, and no uncertainty.")
    timed = vertex.continuous_time or (vertex.dt and plant.dt)
    if (
        (timed and vertex.dt != plant.dt)
        or vertex._is_flow != plant._is_flow
        or (not plant._is_bilinear and vertex.continuous_time != plant.continuous_time)
    ):
        raise InputError(f"vertices[{k}] has another dt or time base than the plant.")


def _hull(plant: Any, vertices: Any) -> tuple[tuple[Any, ...], Array]:
    """The vertices about the plant's operating point, with the model if it is not in their hull."""
    if not isinstance(vertices, list | tuple) or not vertices:
        raise InputError("vertices must be a list of plants.")
    check_vertex_count(len(vertices), plant)
    for k, vertex in enumerate(vertices):
        _check_vertex(vertex, plant, k)
        if vertex.wiring and repr(vertex.wiring) != repr(plant.wiring):
            raise InputError(f"vertices[{k}] has a wiring of its own. Only the plant's counts.")
    moved, offsets = zip(*(_about(vertex, plant) for vertex in vertices))
    model = nominal(plant)
    if not any(vertex.continuous for vertex in moved) and model.continuous:
        model = replace(model, continuous=None)
    pairs, own = [*zip(moved, offsets)], [(model, np.zeros(plant._own))]
    if not all(covers(pairs, own, rates=rates) for rates in (False, True)):
        moved, offsets = (*moved, model), (*offsets, np.zeros(plant._own))
    return moved, frozen(offsets)


def _about(vertex: Any, plant: Any) -> tuple[Any, Array]:
    """A vertex about the plant's operating point, and the constant that it then has."""
    own, x, u = plant._own, plant.x_eq - vertex.x_eq, plant.u_eq - vertex.u_eq
    same = {key: getattr(plant, key) for key in ("x_eq", "u_eq", "x_min", "x_max")}
    if not vertex._is_bilinear:
        # What its equations leave at the plant's operating point, wherever its own lies.
        return (moved := vertex._as_vertex(**same)), moved._offset()
    # A vertex with no operating point of its own is in the plant's deviations already.
    if not (x.any() or u.any()) or not vertex._shifted:
        return replace(vertex, **same), np.zeros(own)

    def shifted(model: Any, x: Array) -> dict[str, Any]:
        return {"A": model.A + np.tensordot(u, model.N, 1), "B": model.B + (model.N @ x).T}

    if (model := vertex.continuous) is None:
        return replace(vertex, **same, **shifted(vertex, x)), (vertex._step(x, u) - x)[:own]
    if plant._transforms:
        raise InputError("Give vertices with other operating points before with_integrator.")
    offset = model.A @ x + (model.B + (model.N @ x).T) @ u
    model = replace(model, **shifted(model, x))
    steps = dict(zip("ABN", model._discretized(vertex.dt)))
    return replace(vertex, **same, **steps, continuous=model), offset
