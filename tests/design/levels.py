"""The levels that no controller can pass, by brute force and with none of our code."""

import numpy as np


def edge_levels(model, P, vertices=None, push=0.0, radii=(0.0, 5.0)):
    """On each ray, the x'Px past which no input lowers V, for two states and one input.

    The input must serve every vertex, with `push` added or taken off. Each ray is bisected from
    a √V at which V can fall and one at which it cannot. At each state a ternary search finds the
    input, in which the worst V(x⁺) is convex.
    """
    angles, root = np.linspace(0, 2 * np.pi, 2000), np.linalg.cholesky(P)
    rays = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.inv(root)

    def worst(x, u):
        steps = (x @ p.A.T + u[:, None] * (p.B.T + x @ p.N[0].T) for p in vertices or [model])
        return np.max([(((y + w) @ root) ** 2).sum(1) for y in steps for w in (push, -push)], 0)

    good, bad = np.outer(radii, np.ones(len(rays)))
    for _ in range(20):
        middle = (good + bad) / 2
        x, low, high = rays * middle[:, None], model.u_min, model.u_max
        for _ in range(35):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            falls = worst(x, left) > worst(x, right)
            low, high = np.where(falls, left, low), np.where(falls, high, right)
        held = worst(x, low) < middle**2
        good, bad = np.where(held, middle, good), np.where(held, bad, middle)
    return bad**2
