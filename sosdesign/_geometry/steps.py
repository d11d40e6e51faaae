"""The next state on each plant of a family, for any smooth plant and on its true flow."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.exact import as_floats
from .._proof.dynamics.affine import InputAffine
from .._systems.continuous import runge_kutta
from .._systems.terms import terms_of

# The imaginary step that gives a derivative to rounding.
_COMPLEX_STEP = 1e-40


class Steps:
    """Its methods take rows of states and inputs, which may be complex, and each row's `vertex`.

    x⁺ − x is `changes`[vertex] times the `terms`. For a sampled plant that is its rate, times dt.
    In a flow it is ẋ, which every method then gives in place of x⁺.
    """

    def __init__(self, plant: Any, substeps: int | None = None) -> None:
        self.plant, self.family, n, own = plant, plant._family, plant.n, plant._own
        self.substeps = (substeps or plant._rough_substeps) * plant._is_sampled
        self.exponents = self.family.vertices[0].step.exponents
        tables = np.array([vertex.step.floats for vertex in self.family.vertices])
        tables[:, 0, :, 1 : n + 1] -= np.eye(n) * plant._time.still
        if plant._is_sampled and plant._is_bilinear:
            spec = plant.uncertainty
            pairs = zip(spec.vertices, spec.offsets) if spec.vertices else [(plant, 0.0)]
            for table, (vertex, offset) in zip(tables, pairs):
                model = vertex.continuous
                rates = InputAffine.bilinear(model.A, model.B, model.N, offset).table
                table[:, :own, : own + 1] = plant.dt * rates
        radii = [
            0 * tables[0] if v.radii is None else as_floats(v.radii) for v in self.family.vertices
        ]
        errors = self.family.errors + self.family.pushes()
        width = len(self.exponents)
        sizes = [
            np.pad(e.terms.floats, ((0, 0), (0, 0), (0, width - e.terms.table.shape[2])))
            for e in errors
        ]
        own_tables = [
            t for v in self.family.vertices for t in (v.step.floats, v.slack) if t is not None
        ]
        # Only the products of an input and a monomial that some table has are computed.
        self.used = np.any([t.any(axis=1) for t in (*tables, *radii, *sizes, *own_tables)], axis=0)
        self.changes, self.radii = (
            np.moveaxis(t, 2, 1)[..., self.used] for t in (tables, np.array(radii))
        )
        self.errors = [
            (
                np.moveaxis(size, 1, 0)[:, self.used],
                as_floats(e.directions) * as_floats(e.weights) ** 0.5,
            )
            for size, e in zip(sizes, errors)
        ]
        self.count = len(tables)
        self.terms = terms_of(self.family.atoms, plant._point, self.exponents, self.used)

    def path(self, x: Array, u: Array, vertex: Array) -> list[Array]:
        """The state after each substep, with no error. The memory moves only at the end."""
        table, own = (
            self.changes[vertex if self.count > 1 else 0],
            np.arange(self.plant.n) < self.plant._own,
        )

        def change(x: Array) -> Array:
            terms = self.terms(x, u)
            return terms @ table.T if self.count == 1 else (table @ terms[..., None])[..., 0]

        if not self.substeps:
            return [x * self.plant._time.still + change(x)]
        states = [*runge_kutta(lambda x: change(x) * own, x, self.substeps)]
        states[-1][:, ~own] = x @ self.plant._memory.T
        return states

    def error(self, x: Array, u: Array, vertex: Array, way: Array) -> Any:
        """The error that goes furthest along each row of `way`."""
        if not (self.errors or self.radii.any()):
            return 0.0
        terms = self.terms(x, u)
        sizes = np.where(terms.real < 0, -terms, terms)
        total = np.sign(way) * (self.radii[vertex] @ sizes[..., None])[..., 0]
        for table, directions in self.errors:
            along = way @ directions
            along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
            total += (
                np.sqrt(((terms @ table.T) ** 2).sum(axis=1, keepdims=True)) * along @ directions.T
            )
        return total

    def worst(self, x: Array, u: Array, vertex: Array, P: Array) -> tuple[Array, Array]:
        """The x⁺ with the highest x⁺'P·x⁺ that the errors give to first order, and their way."""
        plain = self.path(x, u, vertex)[-1]
        way = (x if self.plant._is_flow else plain + self.error(x, u, vertex, plain @ P)) @ P
        return plain + self.error(x, u, vertex, way), way

    def slopes(self, x: Array, u: Array, vertex: Array, way: Array) -> Array:
        """The derivatives of that x⁺ in (x, u): for each row, a row for each variable."""
        (count, n), width = x.shape, x.shape[1] + u.shape[1]
        v = (np.hstack([x, u])[:, None] + 1j * _COMPLEX_STEP * np.eye(width)).reshape(-1, width)
        vertex, way = (np.repeat(a, width, axis=0) for a in (vertex, way))
        ahead = self.path(v[:, :n], v[:, n:], vertex)[-1] + self.error(
            v[:, :n], v[:, n:], vertex, way
        )
        return ahead.imag.reshape(count, width, n) / _COMPLEX_STEP
