"""Trading gain for well-conditioned poles, by a search over the closed loop's eigenvectors.

An eigenvector x of the pole λ, and w = K x, satisfy (A − λI) x = B w. So the pairs (x, w) range
over a subspace for each pole (Kautsky, Nichols and Van Dooren, "Robust pole assignment in linear
state feedback"), and any choice of them gives K = W X⁻¹. A pole that repeats too often for that
gets Jordan chains, as short as the plant allows.
"""

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array
from .._controllability import Movable, lengths, rank
from .characteristic import to_floats

# Random eigenvectors this close to dependent mean that the plant cannot have so many chains.
_SINGULAR = 1e-13


def condition_number(closed: fmpq_mat) -> float:
    """The 2-norm condition number of the eigenvectors, each of unit length.

    It is infinite for a Jordan block, and for eigenvectors that are dependent to rounding.
    """
    V, minimal = np.linalg.eig(to_floats(closed))[1], closed.minpoly()
    if minimal.gcd(minimal.derivative()).degree() or np.linalg.matrix_rank(V) < len(V):
        return np.inf
    return float(np.linalg.cond(V))


def condition_text(condition: float) -> str:
    return f"{condition:.4g}" if condition < np.inf else "infinite (a Jordan block, to rounding)"


def weighted_minima(
    plant: Movable, poles: Array, weight: float, norm: str, starts: int
) -> list[Array]:
    """Local minima of (1 − weight)·log ‖K‖ + weight·log ‖X⁻¹‖, least first."""
    from scipy.optimize import minimize

    rng, n = np.random.default_rng(0), len(plant.A)
    _, _, Q = plant.in_user_metric()
    to_user = Q.T @ plant.C
    for chains in range(rank(plant.B), 0, -1):
        basis = _basis(plant, poles, chains)
        X = (basis @ rng.standard_normal(basis.shape[2]))[:n]
        if np.linalg.cond(X / lengths(X)) < 1 / _SINGULAR:
            break
    basis[:n] = np.einsum("ij,jkl->ikl", to_user, basis[:n])

    def cost(z: Array) -> tuple[float, Array]:
        X, W = np.split(basis @ z, [n])
        inverse = np.linalg.inv(X)
        K = (W @ inverse).real
        if norm == "spectral":
            U, values, Vt = np.linalg.svd(K)
            size, slope = values[0] ** 2, values[0] * np.outer(U[:, 0], Vt[0])
        else:
            size, slope = (K**2).sum(), K
        size += np.finfo(float).tiny
        # With unit eigenvectors, ‖X⁻¹‖² is the sum of the poles' squared condition numbers.
        right, left = (np.abs(X) ** 2).sum(axis=0), (np.abs(inverse) ** 2).sum(axis=1)
        total, back = right @ left, inverse.conj().T
        in_W = (1 - weight) / size * slope @ back
        in_X = weight / total * (X * left - (back * right) @ inverse @ back) - K.T @ in_W
        gradient = np.tensordot(np.vstack([in_X, in_W]).conj(), basis, 2).real
        return ((1 - weight) * np.log(size) + weight * np.log(total)) / 2, gradient

    found = []
    for _ in range(starts):
        try:
            start = rng.standard_normal(basis.shape[2])
            options = {"maxiter": 1000, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-8}
            best = minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
            X, W = np.split(basis @ best.x, [n])
            found.append((best.fun, np.linalg.solve(X.T, W.T).T.real @ Q.T))
        except np.linalg.LinAlgError:
            continue
    return [K for value, K in sorted(found, key=lambda pair: pair[0]) if np.isfinite(value)]


def _basis(plant: Movable, poles: Array, chains: int) -> Array:
    """The linear map from real parameters to [X; W], with at most so many chains to a pole."""
    n, inputs = len(plant.A), rank(plant.B)
    # Only the inputs' independent combinations move anything, so the least w uses no others.
    units = lengths(plant.B)
    used = np.linalg.qr(units[:, None] * np.linalg.svd(plant.B / units)[2][:inputs].T)[0]
    if inputs == len(units):
        used = np.eye(inputs)
    used = used / lengths(plant.B @ used) * (np.abs(plant.A).max() or 1.0)
    basis = np.zeros((n + len(units), n, n * inputs), complex)
    column = 0
    for pole, repeats in zip(*np.unique(poles[poles.imag >= 0], return_counts=True)):
        pencil = np.hstack(
            [plant.A - (pole if pole.imag else pole.real) * np.eye(n), -plant.B @ used]
        )
        U, values, Vh = np.linalg.svd(pencil)
        null, solve = Vh[n:].conj().T, (Vh[:n].conj().T / values) @ U.conj().T
        width = 2 if pole.imag else 1
        for chain in np.array_split(np.arange(repeats), min(chains, repeats)):
            pair = np.zeros((n + inputs, n * inputs), complex)
            for _ in chain:
                pair = values[-1] * solve @ pair[:n]
                own = np.hstack([null, 1j * null][:width])
                pair[:, column * inputs : (column + width) * inputs] = own
                basis[:, column] = np.vstack([pair[:n], used @ pair[n:]])
                if pole.imag:
                    basis[:, column + 1] = basis[:, column].conj()
                column += width
    return basis
