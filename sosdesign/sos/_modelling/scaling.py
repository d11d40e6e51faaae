"""A program's claims with their variables and unknowns scaled, as one system."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from ..._base.arrays import Array
from ..._base.exact import log2_abs, to_float
from ..._gram.frame import Frame, View
from ..._gram.layout import Layout, plan, term_sparse
from ..._gram.scaling import exponent_matrix, ignoring_dust, natural_frame
from ..._gram.system import System
from ..._poly.sparse import sparse_terms
from ..._proof.sos.identity import Identity, Nonnegativity
from .._proving.hierarchy import LONGEST_TRIAL_BASIS, dense_side, is_slow
from .formulation import Formulation, Requirement

# Scales within this many powers of two of 1 are left to the solver.
_HARMLESS = 4
# A bound on the unknowns alone may be very loose, and so says little about their size.
_BOUND_WEIGHT = 0.2


class ScaledProgram:
    """Each claim in a view of its own, with unknown k in units of ``units[k]``.

    `conditions` holds the one that each claim is a reading of.
    """

    def __init__(
        self,
        model: Formulation,
        conditions: Sequence[Requirement],
        claims: Sequence[Nonnegativity],
        *,
        balance: bool,
    ) -> None:
        self.model, self._conditions, count = model, conditions, len(model.unknowns)
        self.units = [fmpq(1)] * count
        frames = [Frame.unit(model.n)] * len(claims)
        if balance:
            frames = [natural_frame(claim) for claim in claims]
            frames, self.units = _balance(claims, frames, count)
        self.views = [View(self.in_units(c), frame) for c, frame in zip(claims, frames)]
        self.is_plain = all(unit == 1 for unit in self.units) and all(f.is_unit for f in frames)

    def in_units(self, claim: Nonnegativity) -> Nonnegativity:
        """A claim about the unknowns, as one about the scaled unknowns."""
        return replace(claim, parts={k: q * self.units[k] for k, q in claim.parts.items()})

    def restore(self, identities: Sequence[Identity], unknowns: Sequence[fmpq]) -> list[Identity]:
        """Identities that were found for the scaled unknowns, as those of the user's claims."""
        return [v.restore(i, v.original.resolved(unknowns)) for v, i in zip(self.views, identities)]

    def systems(self, extra_degree: int, solver: str | None, *, optimize: bool) -> Iterator[System]:
        """Ever larger systems, with `extra_degree` more for each certificate whose degree is open.

        The last is the one asked for, and the others are split. Term sparsity may cost some of an
        optimum, so with `optimize` it is tried only where a solve would be slow.
        """
        claims = [view.claim for view in self.views]
        extension = self._extension if self.model.extras else None

        def layout(condition: Requirement, claim: Nonnegativity, longest: float) -> Layout:
            degree = condition.degree or claim.degree + claim.degree % 2 + extra_degree
            if condition.statement.is_equality:
                return Layout()
            if condition.sparse:
                return replace(plan(claim, degree, sparse=True), is_split=False)
            return plan(claim, degree, sparse=dense_side(claim, degree) > longest)

        last = None
        for longest in (LONGEST_TRIAL_BASIS, np.inf):
            layouts = [layout(*pair, longest) for pair in zip(self._conditions, claims)]
            system = System(claims, layouts, len(self.units), solver, extension)
            if system.sides == last:
                return
            if is_slow(system) or not optimize:
                split = [next(term_sparse(*pair), pair[1]) for pair in zip(claims, layouts)]
                if any(a is not b for a, b in zip(split, layouts)):
                    yield replace(system, layouts=split)
            yield system
            last = system.sides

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
    from scipy.sparse import block_diag, csr_array, diags_array, hstack
    from scipy.sparse.linalg import lsqr

    n, blocks, terms = claims[0].n, [], []
    for c, (claim, frame) in enumerate(zip(claims, frames)):
        moved = frame.claim(claim)
        # The known part counts as an unknown whose unit is fixed: its column is dropped.
        owned = [(count, moved.p), *moved.parts.items()]
        own = [(k, m, value) for k, q in owned for m, value in sparse_terms(q)]
        powers = exponent_matrix([m for _, m, _ in own], n) * (0.0 if claim.constraints else 0.3)
        # The larger a column, the less its use is penalised: a claim's factor comes cheapest.
        blocks.append(hstack([csr_array(np.full((len(own), 1), 30.0)), powers]))
        weight = 1.0 if claim.x or claim.z else _BOUND_WEIGHT
        terms += [(c, k, log2_abs(value), weight) for k, _, value in own]
    if not terms:
        return frames, [fmpq(1)] * count
    owners, unknowns, sizes, weights = map(np.array, zip(*terms))
    units = csr_array(
        (np.ones(len(terms)), (np.arange(len(terms)), unknowns)), (len(terms), count + 1)
    )
    table = hstack([units[:, :count], block_diag(blocks)])

    def fit(kept: Array) -> tuple[Array, Array]:
        rows = diags_array(weights * kept)
        logs = lsqr(rows @ table, -(rows @ sizes), damp=0.02, iter_lim=2000)[0]
        return logs, table @ logs + sizes

    logs = ignoring_dust(fit, sizes, owners)
    axes = 0.3 * logs[count:].reshape(-1, n + 1)[:, 1:]
    if max(np.abs(logs[:count]).max(initial=0), np.abs(axes).max()) < _HARMLESS:
        return frames, [fmpq(1)] * count
    return [f.scaled(_powers(row)) for f, row in zip(frames, axes)], _powers(logs[:count])


def _powers(logs: Array) -> list[fmpq]:
    return [fmpq(2) ** round(log) for log in logs.tolist()]
