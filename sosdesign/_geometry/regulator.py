"""The linearised plant in its own units: its ranges, LQ regulators, and shapes to start from."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError
from .._base.report import numbers
from .._systems.plant import Plant
from .frames import normalised
from .scaled import Scaled, without_dust
from .steps import Steps

# A mode counts as unreached when the balanced pencil [A − λI, B] is this near to singular.
_UNREACHED = 1e-11
_GRAMIAN_DOUBLINGS = 12
# A state that the inputs move by this share of the size at which it matters is not moved at all.
_UNMOVED = 1e-9
# Weights are raised by this share, so that semidefinite ones have a regulator too.
_LEAST_WEIGHT = 1e-12
# A flow takes its scales from Euler's step over this share of its own time scale.
_FLOW_STEP = 0.05


def speed_of(plant: Plant) -> float:
    """The rate of a flow's fastest mode. If none moves, the rate at which it can cross its box."""
    A, B, _ = without_dust(plant._model)
    if (fastest := np.abs(np.linalg.eigvals(A)).max()) > 0:
        return float(fastest)
    room, rates = np.minimum(plant.x_max, -plant.x_min), []
    push = B * np.where(np.isfinite(plant._input_room), plant._input_room, 0.0)
    for order in range(1, plant.n + 1):
        rates.append((np.abs(push).sum(axis=1) / room).max() ** (1 / order))
        push = A @ push
    return float(max(rates)) or 1.0


def growth(poles: Array, plant: Plant) -> Array:
    """The multiple of V that each mode leaves as V(x⁺), or as dV/dt."""
    return np.asarray(2 * poles.real if plant._is_flow else np.abs(poles) ** 2)


def balanced(plant: Plant, decay: float = 0.0) -> Scaled:
    """The plant with each state divided by how far the inputs can move it.

    That is the diagonal of a discounted reachability Gramian, which follows any change of units.
    """
    (A, B, N), reach = without_dust(plant._linear), plant._input_room
    if plant._is_flow:
        step = _FLOW_STEP / speed_of(plant)
        A, B, N = np.eye(plant.n) + step * A, step * B, step * N
    B = B * np.where(np.isfinite(reach) & (reach > 0), reach, reach > 0)
    moduli, pace = np.abs(np.linalg.eigvals(A)), _pace(A)
    power, W = A / (max(1.0, moduli.max()) * (1 + pace / 2)), B @ B.T
    with np.errstate(all="ignore"):
        for _ in range(_GRAMIAN_DOUBLINGS):
            W, power = W + power @ W @ power.T, power @ power
        unit = np.sqrt(np.diag(W))
        box, coupling = np.minimum(plant.x_max, -plant.x_min), np.abs(A) + np.abs(N).sum(axis=0)
        if not (B.any() or plant._is_bilinear):
            box = np.minimum(box, _bends(plant))
        felt = (np.abs(A - np.diag(np.diag(A))) * unit / unit[:, None])[unit > 0]
        felt = felt.max(axis=0, initial=0.0)
        unit[(felt > 0) & (felt < _UNMOVED * pace)] = 0.0
        unit = np.where(np.isfinite(unit) & (unit > 0), unit, np.where(np.isfinite(box), box, 0.0))
        # A state that no input moves is measured by its coupling to those that have a scale.
        for _ in range(plant.n):
            known = unit > 0
            pushes = (coupling[known] / unit[known, None]).max(axis=0, initial=0.0)
            guess = np.where(pushes > 0, pace / pushes, coupling @ unit / pace)
            unit = np.where(known, unit, guess)
    return Scaled(plant, np.diag(np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)), decay)


def _bends(plant: Plant) -> Array:
    """How far each state goes by itself before the plant's slopes are no longer those at rest.

    That is where the spectral radius of |A⁻¹|·|their change| reaches a half, which has no unit.
    """
    if "_bends" not in vars(plant):
        n, steps, radii = plant.n, Steps(plant, 1), np.geomspace(1e-15, 1e15, 121)
        inverse = np.linalg.pinv(plant.A - np.eye(n) * plant._time.still, 0.0)
        x = (np.r_[radii, -radii][:, None, None] * np.eye(n)).reshape(-1, n)
        x = np.vstack([np.zeros(n), x])
        slopes = steps.slopes(x, np.zeros((len(x), plant.m)), np.zeros(len(x), int), x)[:, :n]
        change = np.abs(inverse) @ np.abs(slopes[1:] - slopes[0]).transpose(0, 2, 1)
        is_lost = ~(change.max(axis=(1, 2)) < 1e100)
        sizes = np.abs(np.linalg.eigvals(np.where(is_lost[:, None, None], 1.0, change))).max(axis=1)
        is_bent = (sizes > 0.5).reshape(2, -1, n).any(axis=0)
        vars(plant)["_bends"] = np.where(is_bent.any(axis=0), radii[is_bent.argmax(axis=0)], np.inf)
    return np.asarray(vars(plant)["_bends"])


def check_stabilisable(plant: Plant, decay: float) -> None:
    """Raise `InfeasibleError` for a mode that is too slow and that no input reaches."""
    scaled = balanced(plant, decay)
    A, B, N = scaled.model
    B = B[:, scaled.active & B.any(axis=0)]
    B = B / np.linalg.norm(B, axis=0)
    time, rounding = plant._time, 1e-12 * (speed_of(plant) if plant._is_flow else 1.0)
    for pole, grown in zip(poles := np.linalg.eigvals(A), growth(poles, plant)):
        if grown < time.contraction(decay) - rounding * time.landing(decay):
            continue
        drift = A - pole * np.eye(plant.n)
        left, values, _ = np.linalg.svd(np.hstack([drift / (np.linalg.norm(drift, 2) or 1), B]))
        if values[-1] > _UNREACHED:
            continue
        if grown >= time.still - 2 * rounding:
            fault = "is unstable" if grown > time.still + 2 * rounding else "is not stable"
        else:
            fault = f"is too slow for a decay of {decay:g}"
        mode = f"the mode at {numbers(pole, 6)} {fault}"
        way_out = "A law here is smooth and zero at the origin, so try another operating point."
        if (scaled.limit == 0).any():
            raise InfeasibleError(
                f"No controller was found: {mode}, and only an input with a limit of 0 could reach "
                f"it. {way_out}"
            )
        if np.abs(left[:, -1].conj() @ N).max() > _UNREACHED * np.abs(N).max():
            raise InfeasibleError(
                f"No controller was found: {mode} and no input reaches it at the origin, where N "
                f"has no effect, so it cannot be stabilised there. {way_out}"
            )
        raise InfeasibleError(
            f"No controller exists: {mode} and no input reaches it, so it cannot be stabilised."
        )


def riccati(
    A: Array, B: Array, Q: Array, decay: float = 0.0, is_flow: bool = False
) -> tuple[Array, Array] | None:
    """The cost matrix and the gain of the LQ regulator with R = I, at a rate of decay."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    R = np.eye(B.shape[1])
    try:
        with np.errstate(all="ignore"):
            if is_flow:
                X = solve_continuous_are(A + decay / 2 * np.eye(len(A)), B, Q, R)
                K = B.T @ X
            else:
                A, B = A / np.sqrt(1 - decay), B / np.sqrt(1 - decay)
                X = solve_discrete_are(A, B, Q, R)
                K = np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
            np.linalg.cholesky(X)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return ((X + X.T) / 2, K) if np.isfinite(X).all() and np.isfinite(K).all() else None


def plain_regulator(plant: Plant, decay: float = 0.0) -> tuple[Array, Array] | None:
    """The LQ regulator with Q = I and R = I, in the user's units."""
    usable = plant._input_room > 0
    return riccati(plant.A, plant.B * usable, np.eye(plant.n), decay, plant._is_flow)


def starting_shapes(plant: Plant, decay: float, count: int) -> list[Array]:
    """Riccati shapes for cheap and dear inputs, then for seeded random weights on the states."""
    scaled, n = balanced(plant, decay), plant.n
    B = scaled.model.B * np.where(np.isfinite(scaled.limit), scaled.limit, 1.0)
    rng = np.random.default_rng(0)
    weights = [np.eye(n) * 10.0**k for k in (-2, 0, 2, -4)]
    while len(weights) < count:
        root = rng.normal(size=(n, n)) * 10 ** rng.uniform(-1.5, 0, n)
        weights.append((root @ root.T + 1e-3 * np.eye(n)) * 10 ** rng.uniform(-3, 2))
    solutions = (riccati(scaled.model.A, B, Q, decay, plant._is_flow) for Q in weights[:count])
    unit = np.diag(scaled.T)
    return [normalised(found[0] / unit / unit[:, None]) for found in solutions if found]


def ranges(plant: Plant) -> tuple[Array, Array]:
    """A size for each state and each input that follows its unit.

    It is half the width between its limits. Without them, a state's is how far the inputs can move
    it, and an input's is what moves a state by its range.
    """
    halves = plant.x_max / 2 - plant.x_min / 2, plant.u_max / 2 - plant.u_min / 2
    reach, boxed = np.diag(balanced(plant).T), np.isfinite(halves[0])
    # The states with no limits are kept in proportion to those that have them.
    factor = np.exp(np.log(halves[0] / reach)[boxed].mean()) if boxed.any() else 1.0
    x = np.where(boxed, halves[0], reach * factor)
    push = np.abs(plant._linear.B / x[:, None]).max(axis=0)
    pace = speed_of(plant) if plant._is_flow else _pace(plant._linear.A)
    free = np.divide(pace, push, out=np.ones(plant.m), where=push > 0)
    return x, np.where(np.isfinite(halves[1]) & (halves[1] > 0), halves[1], free)


def default_weights(plant: Plant) -> tuple[Array, Array]:
    """Q and R by Bryson's rule: each state and input at its range costs 1."""
    x, u = ranges(plant)
    return np.diag(x**-2), np.diag(u**-2)


def regulator(plant: Plant, Q: Array, R: Array, decay: float = 0.0) -> tuple[Array, Array] | None:
    """The cost matrix and the gain of the LQ regulator, solved in balanced units."""
    x, u = ranges(plant)
    usable = plant._input_room > 0
    Q, R = Q * x * x[:, None], R * u * u[:, None]
    size = max(np.trace(Q), np.trace(R)) or 1.0
    Q, R = Q / size + _LEAST_WEIGHT * np.eye(plant.n), R / size + _LEAST_WEIGHT * np.eye(plant.m)
    root = np.linalg.inv(np.linalg.cholesky(R)).T
    A, B = plant._linear.A * x / x[:, None], plant._linear.B * usable * u / x[:, None]
    if (found := riccati(A, B @ root, Q, decay, plant._is_flow)) is None:
        return None
    return size * found[0] / x / x[:, None], u[:, None] * (root @ found[1]) / x


def slowest_pole(plant: Plant, K: Array | None = None) -> complex:
    """A flow's slowest pole under u = −K·x, or the default LQR. It is the time scale of a run."""
    if K is None:
        found = regulator(plant, *default_weights(plant))
        K = found[1] if found else 0 * plant.B.T
    pole = complex(max(np.linalg.eigvals(plant.A - plant.B @ K), key=lambda pole: pole.real))
    return pole if pole.real < 0 else -speed_of(plant)


def _pace(A: Array) -> float:
    """The plant's own rate of change in one step, which is a thousandth at the least."""
    fastest = np.abs(np.linalg.eigvals(A) - 1).max()
    return float(np.clip(fastest, 1e-3, 1.0)) if fastest > 1e-6 else 0.05
