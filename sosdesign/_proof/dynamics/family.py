"""Every plant that a claim must cover: the hull of some vertices, and errors on top of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import as_floats, rational, rational_array
from ..model import Model
from .affine import InputAffine, Perturbation
from .data import errors_of, pushes_of
from .equations import Atom, tables
from .expression import variables_of
from .sampling import centres_and_radii, enclose


class Vertex(NamedTuple):
    """A map for x⁺. Each entry of its table may be off by `radii`, and by `slack` as well.

    Every error within the radii is allowed. The slack only encloses what we cannot compute.
    """

    step: InputAffine
    radii: Array | None = None
    slack: Array | None = None

    @property
    def cover(self) -> InputAffine | None:
        """The most by which each entry is off, if any is."""
        parts = [rational_array(each) for each in (self.radii, self.slack) if each is not None]
        return InputAffine(self.step.exponents, sum(parts[1:], parts[0])) if parts else None


@dataclass(frozen=True, eq=False)
class Family:
    """x⁺ is a mean of the vertices' steps, plus each of the `errors`, plus disturbance·w."""

    vertices: list[Vertex]
    errors: list[Perturbation]
    disturbance: Array
    atoms: tuple[Atom, ...]
    x_eq: Array
    # Whether these steps are all that the plant can do. If not, they are samples of its ranges, or
    # Euler's steps of its flow, and only cells can prove anything of it.
    is_whole: bool = True

    @property
    def is_affine(self) -> bool:
        """Whether x⁺ is affine in the inputs."""
        return all(j < len(self.x_eq) for a in self.atoms for j in variables_of(a.expression))

    @property
    def is_pushed(self) -> bool:
        """Whether some plant of the family leaves the origin."""
        tables = [t for v in self.vertices for t in (v.step.table, v.slack) if t is not None]
        return bool(self.disturbance.size or any((t[0, :, 0] != 0).any() for t in tables))

    @property
    def is_single(self) -> bool:
        """Whether there is just one plant."""
        alone = len(self.vertices) == 1 and self.vertices[0].cover is None
        return alone and not self.errors and not self.is_pushed

    def features(self, x: Any, number: Any = float) -> list[Any]:
        """The variables of the tables: the states, and then the atoms' values there."""
        return [*x, *(atom.value(x, self.x_eq.tolist(), number) for atom in self.atoms)]

    def pushes(self) -> list[Perturbation]:
        """Each column of the disturbance as a perturbation."""
        step = self.vertices[0].step
        one = InputAffine(step.exponents[:1], np.eye(len(step.table), 1)[..., None])
        return [Perturbation(one, column[:, None], np.ones(1)) for column in self.disturbance.T]


def family_of(plant: Model) -> Family:
    """Read a plant and its uncertainty. The equations of the memory are exact."""
    spec, n, m = plant.uncertainty, plant.n, plant.m
    own = plant._own
    plants = spec.vertices if spec and spec.vertices else [plant]
    offsets = spec.offsets if spec and spec.vertices else np.zeros((1, own))
    slacks: list[Any] = [None] * len(plants)
    atoms: tuple[Atom, ...] = ()
    if plant._is_bilinear:
        steps = [InputAffine.bilinear(each.A, each.B, each.N) for each in plants]
    else:
        steps, atoms = tables(plants)
    radii: list[Any] = [None] * len(plants)
    if spec and spec.relative:
        radii = [_relative(step, spec.relative, plant) for step in steps]
    if spec and plant._is_bilinear and is_enclosed(spec):
        steps, slacks = _enclosed(
            plant, [each.continuous for each in plants], offsets, spec.sampled
        )
        for k in range(len(steps) if spec.relative and not spec.sampled else 0):
            # Between the vertices an entry may be larger than at any, and so may its error.
            most = as_floats(_relative(steps[k], spec.relative, plant)) + spec.relative * slacks[k]
            more = np.maximum(most * (1 + 1e-14) - as_floats(radii[k]), 0.0)
            more[0, :, 0] = 0.0
            slacks[k] = (slacks[k] + more) * (1 + 1e-14)
    elif offsets.any():
        for k, (step, offset) in enumerate(zip(steps, rational_array(offsets))):
            table = rational_array(step.table)
            table[0, :own, 0] = offset * rational((plants[k].continuous_time and plant.dt) or 1)
            steps[k] = InputAffine(step.exponents, table)
    errors = []
    for bound, A, B in zip(
        spec.error if spec else (),
        (np.eye(own, n), np.zeros((m, n))),
        (np.zeros((own, m)), np.eye(m)),
    ):
        if bound:
            terms = InputAffine(steps[0].exponents[: n + 1], InputAffine.bilinear(A, B).table)
            errors.append(Perturbation(terms, bound * np.eye(n, own), np.ones(own)))
    disturbance = spec.disturbance[:, spec.disturbance.any(axis=0)] if spec else np.zeros((n, 0))
    if spec and spec.data:
        errors += errors_of(spec.data, plant, steps[0], atoms)
        disturbance = np.c_[disturbance, pushes_of(spec.data, plant)]
    is_whole = not spec or (spec._is_hull and (plant._is_bilinear or not spec.sampled))
    vertices = [*map(Vertex, steps, radii, slacks)]
    return Family(vertices, errors, disturbance, atoms, plant.x_eq, is_whole)


def polynomial_family(f: Sequence[Any]) -> Family:
    """The one map f(x), in exact polynomials."""
    n = len(f)
    if any(f_i(*[0] * n) != 0 for f_i in f):
        raise VerificationError("The origin is no equilibrium.")
    step = InputAffine.of([f], n)
    return Family([Vertex(step)], [], np.zeros((n, 0)), (), np.zeros(n))


def is_enclosed(spec: Any) -> bool:
    """Whether the plants that a proof covers come from the continuous models."""
    model = spec.vertices[0].continuous if spec.vertices else None
    exact = model is not None and model.discretization == "exact"
    return bool(spec.sampled or (exact and (spec.ranges or spec.offsets.any())))


def _relative(step: InputAffine, share: float, plant: Model) -> Array:
    """This share of each entry of the table of x⁺ − x or of ẋ, in the plant's own states."""
    table, n = rational_array(step.table), step.table.shape[1]
    table[0, :, 1 : n + 1] -= np.eye(n, dtype=int) * int(not plant._is_flow)
    table[:, plant._own :] *= 0
    return abs(table) * rational(share)


def _enclosed(plant: Any, models: list[Any], offsets: Array, sampled: bool) -> tuple[Any, Any]:
    """The steps of continuous models, with their slack.

    Unless they are `sampled`, the step holds x in the bilinear term: each column of the inputs'
    terms then pushes the linear part like a constant.
    """
    own, m = offsets.shape[1], plant.m
    rates = [InputAffine.bilinear(c.A, c.B, c.N, push).table for c, push in zip(models, offsets)]
    if sampled:
        blocks = np.pad(rates, ((0, 0), (0, 0), (1, 0), (0, 0)))
        limits = np.maximum(plant.u_max, -plant.u_min)
        balls = enclose(blocks[:, 0], blocks[:, 1:], limits, plant.dt)[:, :, 1:]
    else:
        # The columns are in the order of the table, where those of A are the states themselves.
        width, rows = (1 + m) * (1 + own), slice(1, 1 + own)
        blocks = np.zeros((len(rates), width, width))
        blocks[:, rows] = np.transpose(rates, (0, 2, 1, 3)).reshape(-1, own, width)
        balls = enclose(blocks, blocks[:, None][:, :0], np.zeros(0), plant.dt)
        balls = balls[:, 0, rows].reshape(-1, own, 1 + m, 1 + own).transpose(0, 2, 1, 3)
    whole = InputAffine.bilinear(plant.A, plant.B, plant.N)
    steps, slacks = [], []
    for centres, radii in zip(*centres_and_radii(balls)):
        table, slack = whole.table.copy(), np.zeros_like(whole.table)
        table[:, :own] = 0.0
        table[:, :own, : own + 1], slack[:, :own, : own + 1] = centres, radii
        steps.append(InputAffine(whole.exponents, table))
        slacks.append(slack)
    return steps, slacks
