"""Proposition 1 of Vatani, Hovd and Olaru: the kinds of a plant's modes, and what they ask."""

from dataclasses import dataclass
from textwrap import fill
from typing import Literal, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.report import Report, Rows, numbers
from .._geometry.regulator import balanced
from .._systems.bilinear import BilinearSystem
from .._systems.plant import as_plant

# Rounding splits a Jordan block into eigenvectors about 1e-8 apart, so past this condition
# number of the balanced eigenvectors, A counts as not diagonalisable.
_DEFECTIVE = 1e6
_ZERO = 1e-9


class Mode(NamedTuple):
    """An eigenvalue of A, its kind, and what stability on the whole space asks of the degrees."""

    eigenvalue: complex
    kind: Literal["linear", "bilinear", "endogenously bilinear"]
    stable: bool
    requirement: str


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Report):
    """The modes of a plant, largest first.

    Attributes
    ----------
    diagonalizable : bool
        If not, the proposition does not apply and `modes` is empty.
    modes : tuple of Mode
    notes : tuple of str
    """

    diagonalizable: bool
    modes: tuple[Mode, ...]
    notes: tuple[str, ...]

    def _title(self) -> str:
        return "Modes, and what stability on the whole space asks of the degrees in each"

    def _rows(self) -> Rows:
        rows: list[tuple[str, ...]] = [
            (numbers(m.eigenvalue), "stable" if m.stable else "not stable", m.kind, m.requirement)
            for m in self.modes
        ]
        return rows + [(fill(note, 96),) for note in self.notes]


def diagnose(plant: BilinearSystem) -> Diagnosis:
    """Classify the modes of A, and say what each asks of the controller's degrees.

    In the coordinates of A's eigenvectors, a mode is linear if no product of a state and an input
    drives it, and endogenously bilinear if a product with its own state does. For quadratic
    stability on the whole space, the numerator's degree in an endogenously bilinear mode may not
    exceed the denominator's, and in an unstable mode it may not fall short of it.

    Examples
    --------
    >>> diagnose(BilinearSystem(1.2, 1, 0.5)).modes[0].kind
    'endogenously bilinear'
    """
    if not isinstance(as_plant(plant), BilinearSystem):
        raise InputError("diagnose is for bilinear plants, and this one is not.")
    plant._need_period("diagnose")
    A, _, N = balanced(plant).model
    poles, V = np.linalg.eig(A)
    condition = np.linalg.cond(V)
    if not condition < _DEFECTIVE:
        note = (
            "A is not diagonalisable: it has a Jordan block, or is too near to one. Proposition 1 "
            "does not apply. The design method itself does not need it."
        )
        return Diagnosis(False, (), (note,))
    coupling = np.abs(np.linalg.solve(V, N @ V))
    coupled = (coupling > _ZERO * coupling.max(axis=(1, 2), keepdims=True)).any(axis=0)
    modes = []
    for j in np.argsort(-np.abs(poles), kind="stable"):
        stable, own = bool(abs(poles[j]) < 1), bool(coupled[j, j])
        unstable = bool(abs(poles[j]) > 1 + _ZERO)
        relation = {(True, True): "=", (True, False): "≤", (False, True): "≥"}.get((own, unstable))
        requirement = f"numerator {relation} denominator" if relation else "any degrees"
        kind = "endogenously bilinear" if own else "bilinear" if coupled[j].any() else "linear"
        modes.append(Mode(complex(poles[j]), kind, stable, requirement))  # type: ignore[arg-type]
    notes = ["On a bounded region, any degrees may do."]
    if plant.m > 1:
        notes.append("With several inputs, this assumes that their leading terms do not cancel.")
    if (np.abs(poles - poles[:, None]) <= _ZERO).sum() > plant.n:
        notes.append(
            "An eigenvalue is repeated, so its kinds depend on the choice of eigenvectors."
        )
    return Diagnosis(True, tuple(modes), tuple(notes))
