"""The decentralised closed loop: its exact characteristic polynomial, and a state-space model."""

from typing import Any

import numpy as np
from flint import fmpq_mat, fmpq_poly

from ..._base.arrays import Array
from ..._base.exact import to_float
from ..._proof.linear.stability import terms_of_entries, terms_of_states
from .._models.polynomials import S
from .._models.rational_function import Ratio
from .._models.sampling import realise
from .plant import Matrix, TwoByTwoPlant


def pole_terms(plant: TwoByTwoPlant) -> list[fmpq_poly]:
    """The polynomials d, d·P₁₁, d·P₂₂ and d·det P, for the plant's pole polynomial d.

    A state-space plant is taken as given, with nothing snapped to the origin.
    """
    if hasattr(plant.system, "A"):
        A, B, C, D = (np.asarray(getattr(plant.system, name), float) for name in "ABCD")
        return terms_of_states(A, B, C, D, plant.dt)
    return terms_of_entries([(entry.num, entry.den) for _, entry in sorted(plant.P.items())])


def decay_rates(poles: Array, dt: float) -> Array:
    """How fast each mode dies out, per unit of time, from poles in s."""
    if not dt:
        return np.asarray(-poles.real)
    with np.errstate(divide="ignore"):
        gain = np.maximum(8 * dt * poles.real / np.abs(2 - poles * dt) ** 2, -1)
        return np.asarray(-np.log1p(gain) / (2 * dt))


def closed_loop(plant: TwoByTwoPlant, controllers: tuple[Ratio, Ratio]) -> Any:
    """A StateSpace from the two references to the two outputs."""
    import control

    P = plant.system if hasattr(plant.system, "A") else _realisation(plant.P, plant)
    C = _assemble({(j, j): each for j, each in enumerate(controllers)}, [], plant)
    A = np.block([[P.A, P.B @ C.C], [np.zeros((C.nstates, P.nstates)), C.A]])
    B, out, D = np.vstack([P.B @ C.D, C.B]), np.hstack([P.C, P.D @ C.C]), P.D @ C.D
    E = np.linalg.inv(np.eye(2) + D)
    names = {"inputs": ["r1", "r2"], "outputs": ["y1", "y2"]}
    return control.ss(A - B @ E @ out, B @ E, E @ out, E @ D, plant.system.dt or 0, **names)


def _realisation(P: Matrix, plant: TwoByTwoPlant) -> Any:
    """A model with the fewest integrators. A stable pole that entries share is repeated."""
    order = max(entry.integrators for entry in P.values())
    heads = {place: entry.laurent(order, order) for place, entry in P.items()}
    stable = {place: entry - Ratio(heads[place], S**order) for place, entry in P.items()}
    return _assemble(stable, [_integrators(heads, order)] if order else [], plant)


def _integrators(heads: dict[tuple[int, int], fmpq_poly], order: int) -> tuple[Array, ...]:
    """A minimal (A, B, C) of the pole part at the origin, from its Hankel matrix."""

    def hankel(rows: Any, columns: Any, shift: int = 0) -> fmpq_mat:
        def entry(i: int, j: int) -> Any:
            power = order - 1 - i // 2 - j // 2 - shift
            return heads[i % 2, j % 2][power] if power >= 0 else 0

        return fmpq_mat([[entry(i, j) for j in columns] for i in rows])

    def independent(matrix: fmpq_mat) -> list[int]:
        reduced, rank = matrix.rref()
        return [next(j for j, e in enumerate(row) if e) for row in reduced.tolist()[:rank]]

    whole = hankel(range(2 * order), range(2 * order))
    rows, columns = independent(whole.transpose()), independent(whole)
    inverse = hankel(rows, columns).inv()
    exact = (
        hankel(rows, columns, 1) * inverse,
        hankel(rows, (0, 1)),
        hankel((0, 1), columns) * inverse,
    )
    return tuple(np.array([[to_float(e) for e in row] for row in m.tolist()]) for m in exact)


def _assemble(entries: Matrix, parts: list[tuple[Array, ...]], plant: TwoByTwoPlant) -> Any:
    """The sum of these entries and of further parts (A, B, C), in the plant's time base."""
    import control
    from scipy.linalg import block_diag

    D, unit = np.zeros((2, 2)), np.eye(2)
    for (i, j), entry in entries.items():
        A, b, c, D[i, j] = realise(entry.num, entry.den)
        parts = [*parts, (A, np.outer(b, unit[j]), np.outer(unit[i], c))]
    As, Bs, Cs = zip(*parts)
    A, B, C = block_diag(*As), np.vstack(Bs), np.hstack(Cs)
    if plant.dt and len(A):
        inverse = np.linalg.inv(np.eye(len(A)) - A * plant.dt / 2)
        B = inverse @ B * plant.dt
        A, C, D = 2 * inverse - np.eye(len(A)), C @ inverse, D + C @ B / 2
    return control.ss(A, B, C, D, plant.dt)
