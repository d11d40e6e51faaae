"""Where a state can go under every plant of a family, in a region's coordinates."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.exact import as_floats
from .._poly import evaluate_monomials
from .._proof.witness import Scenario
from .._systems.terms import features
from .regulator import ranges
from .sublevel import Sublevel


class Worst(NamedTuple):
    """A plant for each state: the 1 + m vectors of its y⁺, and the choices that make it."""

    parts: Array
    vertex: Array
    shares: Array | None
    choices: list[Array]

    def scenario(self, k: int, weight: float) -> Scenario:
        """The plant of state k, as the exact check takes it."""
        shares = None if self.shares is None else self.shares[k]
        return Scenario(weight, int(self.vertex[k]), shares, tuple(c[k] for c in self.choices))


class Successors:
    """A plant's family in floats. `terms` are its monomials at rows of states."""

    def __init__(self, plant: Any, region: Sublevel) -> None:
        self.family, self.region, self.is_flow = plant._family, region, plant._is_flow
        self.is_single = self.family.is_single
        vertices, W = self.family.vertices, region.W
        self.exponents = vertices[0].step.exponents
        self.steps = W @ np.array([vertex.step.floats for vertex in vertices])
        self.radii = None
        if vertices[0].radii is not None:
            self.radii = np.array([as_floats(vertex.radii) for vertex in vertices])
        errors = self.family.errors + self.family.pushes()
        self.errors = [(error.terms.floats, W @ error.directions) for error in errors]

    def terms(self, x: Array) -> Array:
        """The monomials of the tables at each row of x."""
        if len(self.exponents) == x.shape[1] + 1 and not self.family.atoms:
            return np.hstack([np.ones((len(x), 1)), x])
        return evaluate_monomials(self.exponents, features(self.family.atoms, x, self.family.x_eq))

    def parts(self, terms: Array) -> Array:
        """For each state and each vertex, the 1 + m vectors of y⁺."""
        return np.tensordot(terms, self.steps, (1, 3))

    def worst(self, terms: Array, u: Array, level: Array, y: Array) -> Worst:
        """For each state y and its input, a plant with a high H(y⁺), by ascent from each vertex.

        In a flow it is the plant with the highest ∇H(y)'ẏ.
        """
        region, v, each = self.region, np.c_[np.ones(len(u)), u], np.arange(len(u))
        parts = plain = self.parts(terms)
        signs = None
        choices: list[Any] = []
        for _ in range(2 * (self.radii is not None or bool(self.errors))):
            after = np.einsum("ki,kvin->kvn", v, parts)
            slope = region.gradient(
                y[:, None] + 0 * after if self.is_flow else after, level[:, None]
            )
            parts, choices = plain.copy(), []
            if self.radii is not None:
                signs = _sign(v)[:, None, :, None] * _sign(slope @ region.W)[:, :, None]
                parts += (signs * np.tensordot(np.abs(terms), self.radii, (1, 3))) @ region.W.T
            for table, directions in self.errors:
                values = _applied(table, terms)
                left, right = _unit(slope @ directions), _unit(np.einsum("ki,kir->kr", v, values))
                pushes = np.einsum("kir,kr->ki", values, right)
                parts += pushes[:, None, :, None] * (left @ directions.T)[:, :, None]
                choices.append((left, right))
        after = np.einsum("ki,kvin->kvn", v, parts)
        if self.is_flow:
            best = region.rise(y[:, None], after, level[:, None]).argmax(axis=1)
        else:
            best = region.excess(after, level[:, None]).argmax(axis=1)
        shares = None
        if signs is not None and len(u) == 1:
            shares = signs[each, best][..., None] * _sign(terms)[:, None, None]
        picks = [left[each, best][:, :, None] * right[:, None] for left, right in choices]
        return Worst(parts[each, best], best, shares, picks)


class Secants:
    """The model alone, where no table is affine in the inputs. Secants stand in for one."""

    is_single = True

    def __init__(self, plant: Any, region: Sublevel) -> None:
        self.plant, self.region = plant, region
        spans = np.where(np.isfinite(plant._input_room), plant._input_room, ranges(plant)[1])
        self.inputs = np.where(spans > 0, spans, 1.0)

    def terms(self, x: Array) -> Array:
        """The states themselves."""
        return x

    def parts(self, x: Array) -> Array:
        """For each state, and the one plant, the 1 + m vectors of y⁺."""
        u = np.vstack([0 * self.inputs, np.diag(self.inputs), -np.diag(self.inputs)])
        ahead = self.plant._advance(np.repeat(x[:, None], len(u), axis=1), u) @ self.region.W.T
        up, down = np.split(ahead[:, 1:], 2, axis=1)
        return np.concatenate([ahead[:, :1], (up - down) / (2 * self.inputs[:, None])], axis=1)[
            :, None
        ]


def is_tabular(plant: Any) -> bool:
    """Whether its family's tables are its steps, and are affine in the inputs."""
    return plant._family.is_affine and (plant._is_bilinear or not plant._is_sampled)


def _applied(table: Array, terms: Array) -> Array:
    return np.tensordot(terms[:, : table.shape[2]], table, (1, 2))


def _sign(values: Array) -> Array:
    return np.where(values < 0, -1.0, 1.0)


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(
        lengths > 0, vectors / np.maximum(lengths, 1e-300), np.eye(1, vectors.shape[-1])
    )
