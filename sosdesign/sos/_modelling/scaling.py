"""A program's claims with their variables and unknowns scaled, as one system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from ..._base.arrays import Array
from ..._base.exact import log2_abs, to_float
from ..._gram.frame import Frame, View
from ..._gram.layout import Layout, plan
from ..._gram.scaling import natural_frame
from ..._gram.system import System
from ..._poly import exact_terms
from ..._proof.identity import Identity, Nonnegativity
from .formulation import Formulation

# Scales within this many powers of two of 1 are left to the solver.
_HARMLESS = 4
# A bound on the unknowns alone may be very loose, and so says little about their size.
_BOUND_WEIGHT = 0.2


class ScaledProgram:
    """Each claim in a view of its own, with unknown k in units of ``units[k]``."""

    def __init__(
        self, model: Formulation, claims: Sequence[Nonnegativity], *, balance: bool
    ) -> None:
        self.model, count = model, len(model.unknowns)
        self.units = [fmpq(1)] * count
        frames = [Frame.unit(model.n)] * len(claims)
        if balance:
            frames = [natural_frame(claim) for claim in claims]
            frames, self.units = _balance(claims, frames, count)
        self.views = [View(self.in_units(c), frame) for c, frame in zip(claims, frames)]
        self.is_plain = all(unit == 1 for unit in self.units) and all(
            frame.images == Frame.unit(model.n).images for frame in frames
        )

    def in_units(self, claim: Nonnegativity) -> Nonnegativity:
        """A claim about the unknowns, as one about the scaled unknowns."""
        return replace(claim, parts={k: q * self.units[k] for k, q in claim.parts.items()})

    def restore(
        self,
        identities: Sequence[Identity],
        claims: Sequence[Nonnegativity],
        unknowns: Sequence[fmpq],
    ) -> list[Identity]:
        """Identities that were found for the scaled unknowns, as those of the user's claims."""
        triples = zip(self.views, identities, claims)
        return [v.restore(i, self.in_units(c).resolved(unknowns)) for v, i, c in triples]

    def system(self, extra_degree: int, solver: str | None) -> System:
        """The system, with `extra_degree` more for each certificate whose degree is open."""
        layouts = []
        for condition, view in zip(self.model.conditions, self.views):
            claim = view.claim
            degree = condition.degree or claim.degree + claim.degree % 2 + extra_degree
            layouts.append(
                Layout() if condition.is_equality else plan(claim, degree, sparse=condition.sparse)
            )
        extension = self._extension if self.model.extras else None
        return System([v.claim for v in self.views], layouts, len(self.units), solver, extension)

    def _extension(self, unknowns: Any) -> list[Any]:
        twins = self.model.twins.items()
        links = [twin == to_float(self.units[k]) * unknowns[k] for k, twin in twins]
        return links + self.model.extras


def _balance(
    claims: Sequence[Nonnegativity], frames: list[Frame], count: int
) -> tuple[list[Frame], list[fmpq]]:
    """Units that bring all coefficients near 1, by least squares on their logarithms.

    Each claim is free to take a factor, and one with no set to take new units of its variables.
    """
    from scipy.sparse import csr_array, hstack, vstack
    from scipy.sparse.linalg import lsqr

    n, blocks, sizes = claims[0].n, [], []
    for c, (claim, frame) in enumerate(zip(claims, frames)):
        moved = frame.claim(claim)
        owned = [(count, moved.p), *moved.parts.items()]
        owners = np.concatenate([np.full(len(q), k) for k, q in owned])
        terms = np.arange(len(owners))
        # The known part counts as an unknown whose unit is fixed: its column is dropped.
        units = csr_array((np.ones(len(terms)), (terms, owners)), (len(terms), count + 1))
        # The larger a column, the less its use is penalised: a claim's factor comes cheapest.
        own = np.column_stack(
            [np.full(len(terms), 30.0), moved.support * (0.0 if claim.constraints else 0.3)]
        )
        i, j = np.nonzero(own)
        shape = (len(terms), len(claims) * (n + 1))
        weight = 1.0 if claim.x or claim.z else _BOUND_WEIGHT
        factors = csr_array((own[i, j], (i, j + c * (n + 1))), shape)
        blocks.append(weight * hstack([units[:, :count], factors]))
        sizes += [weight * log2_abs(value) for _, q in owned for value in exact_terms(q)[1]]
    if not sizes:
        return frames, [fmpq(1)] * count
    logs = lsqr(vstack(blocks), -np.array(sizes), damp=0.02, iter_lim=2000)[0]
    axes = 0.3 * logs[count:].reshape(-1, n + 1)[:, 1:]
    if max(np.abs(logs[:count]).max(initial=0), np.abs(axes).max()) < _HARMLESS:
        return frames, [fmpq(1)] * count
    return [f.scaled(_powers(row)) for f, row in zip(frames, axes)], _powers(logs[:count])


def _powers(logs: Array) -> list[fmpq]:
    return [fmpq(2) ** round(log) for log in logs.tolist()]
