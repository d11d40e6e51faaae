"""Lyapunov matrices that bound the norm of one closed loop, found with no solver."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array
from ..._base.exact import rational, rational_matrix, to_float
from ..._proof.linear.regions import closed_loop, entries
from .._placement.characteristic import to_floats
from .._regions.lmi import Iterate
from .balancing import whitened
from .channel import H2, PerformanceChannel
from .system_norms import DrivenSystem, gramian, solve_lyapunov

# The strict inequality needs X to exceed the solution of the equation. These shares of the
# equation's terms are added to E E' in turn, until the exact check passes.
_EXCESSES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
# States that E hardly reaches are sized by a drive that has this share of its effect.
_FAINT = 0.1
# An H₂ bound exceeds the norm by about this share.
_H2_ROOM = 1e-10
# A Gramian is refined until its residual is this share of the drive.
_PRECISE = 1e-24
_REFINEMENTS = 16


class NormProof(NamedTuple):
    """X passed the exact check of `bound`. `norm` is the norm itself, in floats."""

    X: fmpq_mat
    bound: float
    norm: float


def bounded_real(system: DrivenSystem, level: float) -> Array:
    """The least X that meets the bounded real lemma at this level, with equality."""
    from scipy.linalg import solve_continuous_are

    A, E, C, F, _ = system.continuous()
    size = np.abs(E).max()
    E, C, F = E / size, C * size / level, F / level
    try:
        X = solve_continuous_are(A.T, C.T, E @ E.T, F @ F.T - np.eye(len(C)), s=E @ F.T)
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return np.asarray(X * size**2)


def precise_gramian(
    iterate: Iterate, factor: fmpq_mat, discrete: bool, *, dual: bool = False
) -> tuple[fmpq_mat, float]:
    """The Gramian of the drive `factor`, or with `dual` of the output `factor`'.

    A float solve loses as many digits as the slowest decay is below the fastest pole. Each solve
    of the exact residual wins the rest back. The last residual's size is returned too.
    """
    A, local = iterate.plants.loops(iterate.K)[0], iterate.closed[0]
    T, S = rational_matrix(iterate.T), rational_matrix(iterate.into(np.eye(len(local))))
    if dual:
        A, local, T, S = A.transpose(), local.T, S.transpose(), T.transpose()
    residual = Q = factor * factor.transpose()
    X, sizes = Q * 0, list[float]()
    for _ in range(_REFINEMENTS):
        floats = to_floats(S * residual * S.transpose())
        sizes.append(float(np.linalg.norm(floats, 2)))
        if sizes[-1] <= _PRECISE * sizes[0]:
            return X, sizes[-1]
        X = X + T * rational_matrix(solve_lyapunov(local, floats, discrete)) * T.transpose()
        AX = A * X
        residual = Q + (AX * A.transpose() - X if discrete else AX + AX.transpose())
    raise np.linalg.LinAlgError("a Lyapunov equation is too ill-conditioned")


def prove_norm(
    iterate: Iterate, channel: PerformanceChannel, level: float = 0.0
) -> NormProof | None:
    """Prove a bound just above the norm of one loop in good coordinates, or an H∞ `level`."""
    with suppress(np.linalg.LinAlgError):
        if channel.kind == H2:
            return _prove_h2(iterate, channel)
        return _prove_hinf(iterate, channel, level)
    return None


def _prove_h2(iterate: Iterate, channel: PerformanceChannel) -> NormProof | None:
    """The Gramian, plus a little of that of a drive on every state, for a strict inequality."""
    T, C = rational_matrix(iterate.T), closed_loop(channel.C[0], channel.D[0], iterate.K)

    def norm(X: fmpq_mat) -> float:
        return float(np.sqrt(abs(to_float(entries(C * X * C.transpose()).trace()))))

    X, residual = precise_gramian(iterate, rational_matrix(channel.E[0]), channel.discrete)
    local = gramian(iterate.closed[0], np.eye(T.nrows()), channel.discrete)
    more, least = T * rational_matrix(local) * T.transpose(), norm(X)
    share = _H2_ROOM * (least / norm(more)) ** 2 if least else 0.0
    X = X + more * rational(max(share, 100 * residual) or _PRECISE)
    bound = norm(X) * (1 + _H2_ROOM)
    return (
        NormProof(X, bound, least) if channel.proves(X, iterate.plants, iterate.K, bound) else None
    )


def _prove_hinf(iterate: Iterate, channel: PerformanceChannel, level: float) -> NormProof | None:
    (system,) = channel.systems(iterate)
    eye, norm = np.eye(len(iterate.T)), channel.measure(system)
    if norm and (exposure := channel.measure(system._replace(E=eye, F=0 * system.C))):
        # The excess drives every state alike, so the coordinates must be those that E sets.
        faint = _FAINT * norm / exposure * iterate.T
        iterate = whitened(iterate, np.hstack([channel.E[0], faint]))
    (A, E, C, F, discrete), T = channel.systems(iterate)[0], rational_matrix(iterate.T)
    terms = np.linalg.norm(A, 2) * np.linalg.norm(gramian(A, E, discrete), 2)
    terms = max(terms, np.linalg.norm(E, 2) ** 2)
    for excess in _EXCESSES:
        more = np.hstack([E, np.sqrt(excess * terms) * eye])
        driven = DrivenSystem(A, more, C, np.hstack([F, 0 * C]), discrete)
        with suppress(np.linalg.LinAlgError):
            bound = level or channel.measure(driven) * (1 + np.sqrt(excess))
            X = bounded_real(driven, bound) if bound else gramian(A, more, discrete)
            if np.isfinite(X).all():
                exact = T * rational_matrix((X + X.T) / 2) * T.transpose()
                if channel.proves(exact, iterate.plants, iterate.K, bound):
                    return NormProof(exact, float(bound), norm)
    return None
