"""A sublevel set of V, exactly: its volume, and a frame in which it is round."""

from math import gamma, pi

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from .._base.exact import log2_abs, rational_array, to_float
from .._geometry.rays import content, edge, sphere
from .._gram.frame import Frame, magnitude
from .._poly import to_floats
from .._proof.definite import is_positive_definite
from .dynamics import quadratic_part

# Shapes are rounded to this grid, which keeps the numbers short and a symmetric set diagonal.
_GRID = 16


def volume(V: fmpq_mpoly, level: fmpq, *, rough: bool = False) -> float:
    """The volume of V ≤ level: exact for a quadratic V, and by quadrature over rays otherwise."""
    n = V.context().nvars()
    if V.total_degree() == 2:
        determinant = fmpq_mat((quadratic_part(V) / level).tolist()).det()
        own, logarithm = pi ** (n / 2) / gamma(n / 2 + 1), -log2_abs(determinant) / 2
    else:
        frame = round_frame(V, level)
        own = content(to_floats(frame(V) / level), 512 if rough else 8192)
        logarithm = log2_abs(fmpq_mat(frame.matrix.tolist()).det())
    with np.errstate(over="ignore"):
        return float(own * np.exp2(logarithm))


def round_frame(V: fmpq_mpoly, level: fmpq, *, turn: bool = True) -> Frame:
    """A frame in which V ≤ level is about the unit ball. Without `turn` it keeps the axes."""
    n = V.context().nvars()
    logs = [
        min(
            (log2_abs(level / c) / int(m[i]) for m, c in V.terms() if 0 < m[i] == sum(m)), default=0
        )
        for i in range(n)
    ]
    frame = Frame.unit(n).scaled([fmpq(2) ** round(log) for log in logs])
    P = quadratic_part(frame(V))
    if turn and is_positive_definite(P):
        P = np.vectorize(to_float)(P / magnitude(frame(V)))
        scale = np.sqrt(np.diag(P))
        values, vectors = np.linalg.eigh(P / scale / scale[:, None])
        if values[0] < 0.01:
            # Too thin for rays to find its length.
            root = vectors / np.sqrt(np.maximum(values, 1e-17)) / scale[:, None] * scale.min()
            frame = Frame(frame.center, frame.matrix @ rational_array(root))
    rays = sphere(n, 128)
    for _ in range(6):
        radii = edge(to_floats(frame(V) / level), rays)[:, 0]
        if not np.isfinite(radii).all():
            break
        points = rays * radii[:, None]
        moments = points.T @ points * (n / len(points))
        values, vectors = np.linalg.eigh(moments if turn else np.diag(np.diag(moments)))
        if 0.8 < values[0] <= values[-1] < 1.25 or not values[0] > 0:
            break
        step = 2.0 ** np.floor(np.log2(values[0]) / 2) / _GRID
        root = np.rint((vectors * np.sqrt(values)) @ vectors.T / step) * step
        frame = Frame(frame.center, frame.matrix @ rational_array(root))
    return frame
