"""Records of known plants, and a test of membership that does not use the package's check."""

from itertools import product

import numpy as np

import sosdesign as sd

VATANI3 = sd.load_problem("vatani3")
TRUE = VATANI3.plant


def scattered(true=TRUE, count=60, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.uniform(-1, 1, (count, true.n)), rng.uniform(-0.5, 0.5, (count, true.m))
    return x, u, true.step(x, u) + noise * rng.uniform(-1, 1, x.shape)


def coefficients(plant):
    return np.hstack([plant.A, plant.B, *plant.N])


def share_of_box(plant, theta):
    """At most 1 if the box holds these coefficients."""
    data = plant.uncertainty.data
    count = len(data.terms)
    delta = np.linalg.solve(data.basis.T, (theta[:, :count] - data.centre[:, :count]).T).T
    return np.abs(delta / data.radii[:, :count]).max()


def worst_ratio(design, x, terms, law=None):
    """The largest V(x⁺)/V(x) over the box. Rows are independent, so x⁺ fills a box too."""
    data, u = design.plant.uncertainty.data, (law or design.controller)(x)
    phi = terms(x, u)
    centre, radius = phi @ data.centre.T, np.abs(phi @ data.basis.T) @ data.radii.T
    corners = product((-1, 1), repeat=x.shape[1])
    return max((design.V(centre + radius * signs) / design.V(x)).max() for signs in corners)


def bilinear(x, u):
    return np.hstack([x, u, *(x * column[:, None] for column in u.T)])


def states_in(design, count=400):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(count, design.plant.n))
    levels = design.gamma * np.minimum(rng.uniform(0.01, 2, count), 1 - 1e-9)
    return x * np.sqrt(levels / design.V(x))[:, None]
