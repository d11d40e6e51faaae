"""The check of a proof by cells. docs/mathematics.md gives the argument."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.exact import rational_array
from ..cells.constraints import check_constraints
from ..cells.flow import MOST_HALVINGS
from ..cells.intervals import Interval, is_definite
from ..cells.loop import (
    CellLoop,
    Enclosure,
    as_multipliers,
    coupling_matrix,
    decrease_matrix,
    holds_origin,
    multiplier_counts,
)
from ..certificate import Arrays, Certificate
from ..claim import Claim
from ..dynamics.rest import check_dwarfed
from ..requirements import Constraints, Cost, InputLimits, PathLimits, StateLimits, admit
from .inequality import checked_gains

HANDLED = (InputLimits, StateLimits, PathLimits, Cost, Constraints)
_BATCH = 512


def check_cells(claim: Claim, certificate: Certificate, energy: Array) -> None:
    """Prove a claim cell by cell. `energy` is P in the certificate's frame."""
    admit(claim.requirements, "The proof by cells", *HANDLED)
    checked_gains(claim, rational_array(certificate.scaling), energy, may_bend=True)
    with np.errstate(all="ignore"):
        check_tree(CellLoop(claim, certificate.scaling, certificate.arrays), certificate.arrays)


def check_tree(loop: CellLoop, arrays: Arrays) -> None:
    """Prove the fall of V, the limits between samples and the constraints, on the unit ball."""
    claim = loop.claim
    if not loop.rests:
        check_dwarfed(claim.plant, loop.rates.drift, claim.V, claim.gamma)
    if not 0 <= loop.halvings <= MOST_HALVINGS:
        raise VerificationError(f"A period may be halved {MOST_HALVINGS} times at the most.")
    cells = leaves(loop.root, arrays.take("cuts", None, 2))
    count, vertices = cells.shape[0], loop.rates.vertices
    values = arrays.take("multipliers", count, vertices, sum(multiplier_counts(loop)))
    tubes = arrays.take("tubes", count, 2, loop.own) if loop.is_sampled else np.zeros((count, 2, 0))
    for start in range(0, count, batch := max(_BATCH // vertices, 1)):
        part = slice(start, start + batch)
        tube = Interval(*np.moveaxis(tubes[part], 1, 0))
        _check(loop, cells[part], tube, values[part])
    for each in claim.requirements:
        if isinstance(each, Constraints):
            check_constraints(
                each, loop, Interval(tubes[:, 0], tubes[:, 1]).hull_along(0).hull(0.0)
            )


def leaves(root: Interval, cuts: Array) -> Interval:
    """The cells of a tree, which cover its root whatever the numbers.

    Its nodes are listed level by level. Each is cut along a variable at a value, or with −1, not.
    """
    nodes, cells = [np.array([root.low, root.high])], []
    for k, (j, value) in enumerate(cuts.tolist()):
        if k == len(nodes) or j not in range(-1, root.shape[0]):
            raise VerificationError("The certificate's cuts are no tree.")
        if j < 0:
            cells.append(nodes[k])
            continue
        lower, upper = nodes[k].copy(), nodes[k].copy()
        lower[1, int(j)] = upper[0, int(j)] = np.clip(value, *nodes[k][:, int(j)])
        nodes += [lower, upper]
    if len(nodes) != len(cuts):
        raise VerificationError("The cells do not cover the region: one is missing.")
    return Interval(*np.moveaxis(np.array(cells), 1, 0))


def is_homogeneous(loop: CellLoop, box: Interval) -> Array:
    """Which cells hold a rest of the loop. There the constant has no part in the matrix."""
    return holds_origin(box[:, : loop.count]) & (not loop.is_pushed)


def keeps_path(loop: CellLoop, box: Interval, tube: Interval, found: Enclosure) -> Array:
    """Which cells' paths stay strictly in their tubes, and keep any limits between samples."""
    kept = np.asarray(((tube.low < found.path.low) & (found.path.high < tube.high)).all(axis=1))
    for limits in (each for each in loop.claim.requirements if isinstance(each, PathLimits)):
        low, high = limits.low[: loop.own], limits.high[: loop.own]
        rest = loop.rest_of(box)[:, : loop.own]
        path = found.path + rest if loop.rests else found.path
        if ((path.low < low) | (path.high > high)).any():
            # Both ends of a path are in the region, and so in the root.
            chord = loop.root[: loop.own] + box.about(0.0, loop.bulge(box, tube, found.centre))
            path = path.within(chord + rest if loop.rests else chord)
        kept &= ((path.low >= low) & (path.high <= high)).all(axis=1)
    return kept


def _check(loop: CellLoop, cells: Interval, tube: Interval, values: Array) -> None:
    box, n = loop.tightened(cells), loop.size
    used = ~(box.low > box.high).any(axis=1)
    if not used.any():
        return
    box, tube, values = box[used], tube[used], values[used]
    found = loop.enclosure(box, tube if loop.is_sampled else None)
    if loop.is_sampled and not keeps_path(loop, box, tube, found).all():
        raise VerificationError("Between two samples, a path leaves its tube or the state box.")
    given, at_rest = as_multipliers(loop, values), is_homogeneous(loop, box)[:, None, None]
    if (values < 0).any() or (given.pace > (loop.most_pace if loop.claim.floor else 0)).any():
        raise VerificationError("A cell's multiplier is negative, or its pace is too high.")
    if (at_rest & (np.concatenate(given[2:], axis=-1) != 0)).any():
        raise VerificationError("The cell that holds the origin may have no multiplier for a side.")
    # At rest the constant's column is zero by the plant's definition, however it is rounded.
    constant = at_rest[..., None] & (np.arange(found.radii.shape[-1]) == loop.count)
    M = decrease_matrix(loop, loop.matrices(box, found), given)
    edge = (np.arange(2 * n + 1) == n) & at_rest
    M = M.where(~(edge[..., None] | edge[..., None, :]), np.eye(2 * n + 1))
    coupling = Interval(coupling_matrix(np.where(constant, 0.0, found.radii), given))
    if not (is_definite(M) & is_definite(coupling)).all():
        raise VerificationError(
            "The matrix for the decrease of V on a cell is not positive definite."
        )
