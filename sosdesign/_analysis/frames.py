"""A polynomial V as the core takes it, and exact frames in which its sublevel sets are round."""

import numpy as np
from flint import fmpq, fmpq_mpoly

from .._base.exact import as_floats, log2_abs, rational_array, to_float
from .._geometry.rays import content, edge, sphere
from .._geometry.sublevel import Sublevel, log_size, volume_of
from .._gram.frame import Frame, magnitude
from .._poly import exact_terms, to_floats
from .._proof.definite import is_positive_definite
from .._proof.lyapunov import HigherDegree, Lyapunov, Quadratic
from .dynamics import Candidate, quadratic_part

# Shapes are rounded to this grid, which keeps the numbers short and a symmetric set diagonal.
_GRID = 16


def as_lyapunov(V: fmpq_mpoly, *, floats: bool = False) -> Lyapunov:
    """The terms of degree 2 and more, exactly or rounded."""
    (exponents, values), kind = exact_terms(V), as_floats if floats else np.asarray
    P, high = kind(quadratic_part(V)), exponents.sum(axis=1) > 2
    if not high.any():
        return Quadratic(P)
    return HigherDegree(P, exponents[high], kind(rational_array(values)[high]))


def sublevel_of(V: fmpq_mpoly, level: fmpq) -> Sublevel:
    """The set V ≤ level, even where V's quadratic part is singular."""
    if V.total_degree() == 2:
        return Sublevel.of(as_lyapunov(V / level, floats=True), precise=True)
    frame = round_frame(V, level)
    return Sublevel(as_floats(frame.matrix), as_lyapunov(frame(V) / level, floats=True))


def volume(V: fmpq_mpoly, level: fmpq, *, rough: bool = False) -> float:
    """The volume of V ≤ level: exact for a quadratic V, and by quadrature over rays otherwise."""
    frame, n = round_frame(V, level), V.context().nvars()
    own, stretch = frame(V) / level, np.linalg.slogdet(as_floats(frame.matrix))[1]
    if V.total_degree() == 2:
        return volume_of(log_size(as_lyapunov(own, floats=True), 1.0) + stretch, n)
    with np.errstate(over="ignore"):
        return float(content(to_floats(own), 512 if rough else 8192) * np.exp(stretch))


def frame_for(candidate: Candidate, level: fmpq) -> Frame:
    """The frame of a sublevel set. A degenerate fall keeps its axes, which its basis relies on."""
    turn = is_positive_definite(quadratic_part(candidate.fall))
    return round_frame(candidate.V, level, turn=turn)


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
