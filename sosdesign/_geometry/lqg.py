"""The LQG controller of a wired plant's linearisation, as a table on its signals."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError
from .._base.report import numbers
from .._proof.wiring import Wires
from .._systems.plant import Plant
from .regulator import ranges, riccati, speed_of

# A mode is unseen when the balanced pencil [A − λI; C] is this near to singular.
_UNSEEN = 1e-9
# Sensors that give the whole state to this share of its range need no filter.
_CLEAN = 0.02
# The filter takes each reading to be off by at least this share of its range.
_LEAST_NOISE = 1e-3
_LEAST_WEIGHT = 1e-10
# A flow is searched by Euler's step over this share of its time scale. If V falls then, it falls.
_FLOW_STEP = 0.02


def period_of(plant: Plant) -> float:
    """The time that `linearised` takes as one step of a flow, and 1 for any other plant."""
    return _FLOW_STEP / speed_of(plant) if plant._is_flow else 1.0


def linearised(plant: Plant) -> tuple[Array, Array]:
    """A and B of one step, with the sums."""
    A, B, _ = plant._linear
    return (
        (np.eye(plant.n) + period_of(plant) * A, period_of(plant) * B) if plant._is_flow else (A, B)
    )


def needs_observer(plant: Plant) -> bool:
    """Whether the readings do not give the whole state, or give it only roughly."""
    wires, unit = Wires(plant, 0), ranges(plant)[0][: plant._own]
    if np.linalg.matrix_rank(_normalised(wires.C * unit), _UNSEEN) < plant._own:
        return True
    return bool((np.abs(np.linalg.pinv(wires.C * unit)) @ wires.noise > _CLEAN).any())


def check_detectable(plant: Plant) -> None:
    """Raise `InfeasibleError` for a mode that is not stable and that no sensor sees."""
    own, unit = plant._own, ranges(plant)[0][: plant._own]
    A, C = linearised(plant)[0][:own, :own] * unit / unit[:, None], Wires(plant, 0).C * unit
    for pole in (pole for pole in np.linalg.eigvals(A) if abs(pole) >= 1 - 1e-12):
        drift = A - pole * np.eye(own)
        _, values, ways = np.linalg.svd(
            np.vstack([drift / (np.linalg.norm(drift, 2) or 1), _normalised(C)])
        )
        if values[-1] < _UNSEEN:
            names = ", ".join(
                n for n, share in zip(plant.state_names, abs(ways[-1])) if share > 0.05
            )
            raise InfeasibleError(
                f"No controller exists: the mode at {numbers(pole, 6)}, which moves {names}, is "
                "not stable and no sensor sees it. Measure one of those states."
            )


def lqg_table(plant: Plant, Q: Array, R: Array, observes: bool) -> Array | None:
    """The regulator for Q and R that makes up for the delay, with a Kalman filter if it `observes`.

    The filter takes the states to wander by a tenth of a typical step. A change of an input by
    its rate limit costs as much as that input at its range.
    """
    wires, (A, B), (n, m) = Wires(plant, plant._own * observes), linearised(plant), plant.B.shape
    own, past, (x, u) = wires.own, wires.past, ranges(plant)
    # The state of the regulator is (x, sums, past inputs), and the command follows it.
    state, command = np.split(np.eye(n + past + m), [n + past])
    acting = state[-m:] if plant.wiring.delay else command
    step = np.vstack([A @ state[:n] + B @ acting, np.vstack([command, state[n:]])[:past]])
    weight = state[:n].T @ Q @ state[:n] + command.T @ R @ command
    if plant.wiring.du_max is not None:
        change = (command - state[n : n + m]) * (u / plant.wiring.du_max)[:, None]
        weight = weight + change.T @ R @ change
    unit = np.r_[x, np.tile(u, past // m + 1)]
    weight = weight * unit * unit[:, None]
    weight = weight / np.trace(weight) + _LEAST_WEIGHT * np.eye(len(weight))
    step, cross = step * unit / unit[:-m, None], np.linalg.solve(weight[-m:, -m:], weight[-m:, :-m])
    root = np.linalg.inv(np.linalg.cholesky(weight[-m:, -m:])).T
    rest = weight[:-m, :-m] - weight[:-m, -m:] @ cross
    found = riccati(step[:, :-m] - step[:, -m:] @ cross, step[:, -m:] @ root, (rest + rest.T) / 2)
    if found is None:
        return None
    K = u[:, None] * (root @ found[1] + cross) / unit[:-m]

    ends = np.cumsum([wires.readings, wires.sums + past, wires.estimates])
    y, kept, guess, r = np.split(np.eye(len(wires.signals)), ends)
    A, B, x, C = A[:own, :own], B[:own], x[:own], wires.C
    noise = np.maximum(wires.noise, _LEAST_NOISE * np.abs(C) @ x)[:, None]
    seen = C * x / noise
    if observes:
        pace = np.clip(np.abs(np.linalg.eigvals(A) - 1).max(), 1e-3, 1.0)
        found = riccati((A * x / x[:, None]).T, seen.T, np.eye(own) * (0.1 * pace) ** 2)
        if found is None:
            return None
        L = found[0] @ seen.T @ np.linalg.inv(seen @ found[0] @ seen.T + np.eye(len(C)))
        now = guess + (x[:, None] * L / noise.T) @ (y - C @ guess)
    else:
        now = (x[:, None] * np.linalg.pinv(seen) / noise.T) @ y
    # The linearisation's own rest at the reference is fed forward.
    sums, scale = plant.integrals[:, :own], np.r_[x, u]
    rows = np.block([[A - np.eye(own), B], [sums, np.zeros((len(sums), m))]]) * scale
    aims = np.vstack([np.zeros((own, len(r))), sums[:, [*plant.wiring.setpoints]]])
    sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    at = scale[:, None] * np.linalg.lstsq(rows / sizes, aims / sizes)[0] @ r
    aim = np.vstack([at[:own], 0 * kept[: wires.sums], *[at[own:]] * (past // m)])
    command = at[own:] - K @ (np.vstack([now, kept]) - aim)
    ahead = A @ now + B @ (kept[-m:] if plant.wiring.delay else command)
    return np.vstack([command, ahead[: wires.estimates]])


def _normalised(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
