"""What a wired controller can tell of its region, from its readings, sums and estimates."""

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._proof.cells.equilibria import reach
from ..._proof.cells.intervals import Interval
from ..._proof.cells.slopes import seeds, sloped
from ..._proof.proofs.wired import WiredProof

# A false alarm would void the claim, so the test is this much wider than it need be.
_SPARE = 1.001
_RIDGE, _BLIND = 1e-8, 1e6


def known_rows(proof: WiredProof) -> Array:
    """Those signals as rows on (ξ, w). Past inputs are left out, since a fallback sets them."""
    wires = proof.wires
    past = wires.readings + wires.sums + np.arange(wires.past)
    rows = np.delete(wires.signals[: wires.readings + wires.kept], past, axis=0)
    return np.asarray(rows[:, : wires.size + wires.noises])


def alarm_matrix(proof: WiredProof) -> Array:
    """A matrix M with |M·(known − known at rest)| ≤ 1 wherever the claim holds."""
    size, rows = proof.wires.size, known_rows(proof)
    columns = np.hstack([rows[:, :size] @ proof.T, rows[:, size:]])
    unit = np.linalg.norm(columns, axis=1, keepdims=True)
    spread = (columns / unit) @ (columns / unit).T + _RIDGE * np.eye(len(unit))
    M = np.linalg.inv(np.linalg.cholesky(spread)) / unit.T
    of_state, of_noise = np.split(M @ rows, [size], axis=1)
    most = np.linalg.norm(of_state @ proof.T, 2) + np.linalg.norm(of_noise, axis=0).sum()
    if proof.claim.moves is not None:
        most += max(_from_model(proof, of_state, prefix) for prefix in proof.stages)
    if not most < _BLIND:
        raise VerificationError(
            "The controller's table of its memory at rest is far from the truth."
        )
    return np.asarray(M / (most * _SPARE))


def _from_model(proof: WiredProof, rows: Array, prefix: str) -> float:
    """How far rows·ξ at any equilibrium is from where the controller takes it to be."""
    own, found, law = proof.equilibria, proof.pieces(prefix), proof.claim.law
    middle, slopes, columns = own.spanned(rows @ own.state, found)
    box, first = found.box, len(own.constant)
    trees = [
        ("product", *(("power", ("variable", first + j), int(k)) for j, k in enumerate(row) if k))
        for row in law.powers
    ]
    variables, zero = seeds(box, box.of(box.mid), np.arange(box.shape[1])), np.zeros(box.shape)
    for f, column in zip(sloped(trees, variables), (rows @ law.rest).T):
        middle = middle - (f.before + zero)[:, None, :1] * column[:, None]
        slopes = slopes - (f.slopes + zero)[:, None] * column[:, None]  # type: ignore[operator]
    return float(reach(middle, Interval.joined([slopes * box.radius[:, None], columns])).max())
