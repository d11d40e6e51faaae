from functools import cache

import numpy as np
import pytest

import sosdesign as sd
from tests.design.plants import boost


def _claim_holds(design, count=2000):
    """Evaluate the claim on seeded states from the design's numbers, with none of our code."""
    plant, law, rng = design.plant, design.controller, np.random.default_rng(7)
    d = rng.normal(size=(count, plant.n))
    d /= np.linalg.norm(d, axis=1, keepdims=True)
    if np.isinf(design.gamma):
        radii = 10 ** rng.uniform(-3, 6, count)
    else:
        radii = np.sqrt(design.gamma) * np.minimum(1, 10 ** rng.uniform(-3, 1, count))
    x = np.linalg.solve(np.linalg.cholesky(design.P).T, (d * radii[:, None]).T).T
    terms = np.prod(x[:, None] ** law.exponents, axis=2)
    below = terms @ law.denominator
    u = terms @ law.numerators.T / below[:, None]
    after = x @ plant.A.T + u @ plant.B.T + np.einsum("ki,iab,kb->ka", u, plant.N, x)
    V, V_after = (np.einsum("ka,ab,kb->k", v, design.P, v) for v in (x, after))
    return bool(
        (below > 0).all()
        and ((plant.u_min <= u) & (u <= plant.u_max)).all()
        and ((plant.x_min <= x) & (x <= plant.x_max)).all()
        and (V_after < (1 - design.decay) * V).all()
    )


def _states_in(design, count=4000):
    """Seeded states of a region of any kind, on its edge and down to a thousandth of it."""
    rng = np.random.default_rng(3)
    rays = rng.normal(size=(count, design.plant.n))
    low, high = np.full(count, -30.0), np.full(count, 30.0)
    for _ in range(50):
        middle = (low + high) / 2
        inside = design.contains(rays * np.exp(middle)[:, None])
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return rays * (np.exp(low) * np.minimum(1, 10 ** rng.uniform(-3, 1, count)))[:, None]


def _holds_on(design, steps, law=None):
    """Whether the claim holds at seeded states, for each of these functions of x and u."""
    plant, x = design.plant, _states_in(design)
    u = (law or design.controller)(x)
    kept = (plant.u_min <= u).all() and (u <= plant.u_max).all()
    kept = kept and (plant.x_min <= x).all() and (x <= plant.x_max).all()
    after = np.array([design.V(step(x, u)) for step in steps])
    return kept and ((after < (1 - design.decay) * design.V(x)) | (after <= design.floor)).all()


def _random_plant(seed, n, m):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(1.02, 1.3) / np.abs(np.linalg.eigvals(A)).max()
    B, N = rng.normal(size=(n, m)), 0.2 * rng.normal(size=(m, n, n))
    return sd.BilinearSystem(A, B, N, u_max=rng.uniform(0.5, 2, m), u_min=-rng.uniform(0.5, 2, m))


@pytest.fixture(scope="session")
def claim_holds():
    return _claim_holds


@pytest.fixture(scope="session")
def states_in():
    return _states_in


@pytest.fixture(scope="session")
def holds_on():
    return _holds_on


@pytest.fixture(scope="session")
def random_plant():
    return _random_plant


@pytest.fixture(scope="session")
def converter():
    """The least-cost design of a boost converter, with so many units in an ampere and a volt."""

    @cache
    def design(ampere, volt):
        return sd.minimize_cost(
            boost(ampere, volt), [0, -3 * volt], [0.01 / ampere**2, volt**-2], 1, method="lmi"
        )

    return design
