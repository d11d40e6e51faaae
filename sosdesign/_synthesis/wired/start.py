"""Where the search for a wired loop starts, and what it refuses before it does."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError, UnsupportedError
from ..._base.report import at_least, at_most, numbers
from ..._geometry.frames import extents, inverse_of
from ..._geometry.lqg import check_detectable, lqg_table, period_of
from ..._geometry.regulator import check_stabilisable, default_weights
from ..._proof.wiring import reference_range
from ..task import Task
from .draft import About, Draft, Scene, rows_of
from .merit import lyapunov

# Regulators are tried with R, and the weight of the sums, at these multiples.
_DEARER, _SUMS = (1.0, 0.1, 10.0, 100.0, 1e3, 1e4, 1e6), (1.0, 1e-2, 1e2, 1e-4)
# One whose first region passes its limits by less than this factor is as good as any. A
# faster one is better, by this power of its rate.
_NEAR_ENOUGH, _HASTE = 1.5, 0.3
_GRID = 201


def check_request(task: Task) -> None:
    """Raise what no search could get past."""
    plant = task.plant
    if (plant._input_room == 0).any():
        name = plant.input_names[plant._input_room.argmin()]
        raise UnsupportedError(
            f"{name} rests on its limit, and this loop needs room on both sides. Move the "
            "operating point, or make that input a parameter."
        )
    if task.law is None:
        check_stabilisable(plant, task.decay)
        check_detectable(plant)
    for x in () if task.points is None else task.points:
        if x[plant._own :].any():
            raise UnsupportedError("A start is of the plant's own states, with all sums at 0.")
        if (outside := (x > plant.x_max) | (x < plant.x_min)).any():
            name = plant.state_names[outside.argmax()]
            raise InfeasibleError(
                f"No region can hold the state {numbers(x[: plant._own])}: {name} is outside the "
                "state box. Starts are deviations from the operating point."
            )


def first_drafts(scene: Scene) -> list[Draft]:
    """A region for each regulator that is stable in every case, the most promising first."""
    found = []
    for k, table in enumerate(_tables(scene)):
        about = About(scene, table)
        if not k:
            _check_equilibria(about)
            scene.least_cost = _log_cost(about, table)
        if not np.isfinite(about.slopes).all() or (about.rooms <= 0).any():
            continue
        poles = np.linalg.eigvals(about.loops(table))
        case, which = np.unravel_index(np.abs(poles).argmax(), poles.shape)
        rate = 1 - abs(pole := poles[case, which]) ** 2
        if rate <= scene.task.decay * period_of(scene.plant) and scene.task.law is not None:
            fault = "is too slow for that decay" if rate > 0 else "is not stable"
            if scene.plant._is_flow:
                pole = (pole - 1) / period_of(scene.plant)
            # A wrong sign gives a mode that runs away without swinging.
            hint = " The sign is u = −K·y." * bool(rate <= 0 and pole.real > 0 and not pole.imag)
            raise InfeasibleError(
                f"This controller has no region: in the loop as it is wired, the mode at "
                f"{numbers(pole, 6)} {fault}{scene.cases.words(int(case))}.{hint}"
            )
        rates = 1 - np.abs(poles[0]).max() ** 2, rate
        if rates[0] > 0:
            draft, passed = _first(about, table, min(rate if rate > 0 else rates[0], 0.5))
            found.append((rate <= 0, max(passed, _NEAR_ENOUGH) / abs(rate) ** _HASTE, k, draft))
    return [each[-1] for each in sorted(found)]


def _tables(scene: Scene) -> Iterator[Array]:
    task, plant = scene.task, scene.plant
    if task.law is not None:
        yield task.law
        return
    own = default_weights(plant)
    Q, R = own if task.objective is None else task.objective[:2]
    # A state or an input that costs nothing would be left to drift.
    size = 1e-4 * (np.trace(Q / np.diag(own[0])) + np.trace(R / np.diag(own[1])))
    Q, R = Q + size * own[0], R + size * own[1]
    for dearer, sums in product(_DEARER, _SUMS[: None if scene.wires.sums else 1]):
        scale = np.where(np.arange(plant.n) < plant._own, 1.0, np.sqrt(sums))
        table = lqg_table(plant, Q * scale * scale[:, None], R * dearer, scene.wires.estimates > 0)
        if table is not None:
            yield table


def _log_cost(about: About, table: Array) -> float:
    """The logarithm of the linearised loop's cost from the starts, or inf if there is none."""
    scene, wires, A = about.scene, about.scene.wires, about.loops(table)[0]
    if scene.task.objective is None or not np.isfinite(A).all():
        return np.inf
    x, u = np.eye(scene.plant.n, wires.size), rows_of(wires, table)[1][wires.own :, : wires.size]
    X = lyapunov(A, x.T @ scene.task.objective.Q @ x + u.T @ scene.R @ u)[: wires.own, : wires.own]
    cost = np.trace(scene.spread.T @ X @ scene.spread) * period_of(scene.plant)
    return float(np.log(cost)) if cost > 0 else np.inf


def _first(about: About, table: Array, rate: float) -> tuple[Draft, float]:
    """The ellipsoid that the starts sweep out, and by what factor it passes the limits."""
    scene, wires, task = about.scene, about.scene.wires, about.scene.task
    size, own, (memory, v, command) = wires.size, wires.own, rows_of(wires, table)
    gaps, unit = about.gaps(about.states), scene.unit[:own]
    share = extents(gaps[:, :own] / unit).max(initial=0.0)
    is_region = task.settings.aim == "region"
    share = max(share, 0.1) if is_region else 0.2 * share or 0.01
    noise = np.vstack([np.zeros((own, wires.noises)), memory[:, size : size + wires.noises]])
    pushes = np.pad(np.hstack([*about.pushes]), ((0, size - own), (0, 0)))
    pushes = np.hstack([pushes / np.sqrt(len(about.pushes)), noise]) / np.sqrt(rate)
    columns = np.hstack(
        [gaps.T / np.sqrt(len(gaps) or 1), np.eye(size, own) * share * unit, pushes]
    )
    X, A = columns @ columns.T, about.loops(table)[0] / np.sqrt(1 - rate / 2)
    for ridge in (0.0, 1e-2):
        X = X + ridge * rate * np.diag(np.diag(X) + 1e-12 * np.diag(X).max() * (np.diag(X) == 0))
        total = lyapunov(A.T, X)
        X = total if ridge else columns @ columns.T + 1e-2 * rate * np.diag(np.diag(total))
    scale = np.sqrt(np.diag(X))
    T = scale[:, None] * np.linalg.cholesky(X / scale / scale[:, None] + 1e-12 * np.eye(size))

    def passed(T: Array) -> float:
        most = scene.plant.wiring.du_max
        rates = (
            np.zeros(1) if most is None else extents((command - wires.last)[:, :size] @ T) / most
        )
        rooms = about.rooms[scene.cases.home].min(axis=0)
        return float(max((extents(v[:, :size] @ T) / rooms).max(), rates.max()))

    T = T * max(about.needed(T), extents((inverse_of(T)[:, :own] * share * unit).T).max()) * 1.1
    factor = passed(T)
    if is_region and task.points is None:
        T = T / max(2 * factor, 1.0)
    count = about.pushes.shape[2] + wires.noises
    least = task.decay * period_of(scene.plant)
    decay = least + rate / 8 * (scene.moves or task.settings.aim == "decay")
    paces = np.full(count, rate / 8 / (count or 1))
    floor = np.linalg.norm(inverse_of(T) @ pushes) ** 2 * rate / paces.sum() * count if count else 0
    price = 0.0
    if task.objective is not None:
        x, u = T[: scene.plant.n], v[own:, :size] @ T
        cost = x.T @ task.objective.Q @ x + u.T @ task.objective.R @ u
        price = 0.02 * rate / np.trace(cost) / period_of(scene.plant)
    floor = float(np.clip(floor, 10 * scene.least_floor, 0.1)) * bool(count)
    return Draft(T, table, decay, floor, paces, 0.5 if scene.is_away else 1.0, price, 0.5), factor


def _check_equilibria(about: About) -> None:
    """Refuse parameters or set points at which the loop cannot rest within its limits."""
    scene, cases, plant = about.scene, about.scene.cases, about.scene.plant
    if not scene.moves:
        return
    names = [*plant.state_names[: plant._own], *plant.input_names]

    def faults(p: Array) -> Array:
        """For each p, the first of no root, each limit and each constraint that fails, or −1."""
        a, _, _ = about.equations.roots(p)
        v = np.hstack([a, p]) @ about.equations.v.mid.T
        values = np.tile(cases.model, (len(p), 1))
        values[:, cases.kinds != "always"] = p[:, ~about.equations.is_reference]
        moved = cases.path(v, np.zeros(len(p), int), values)[-1] - v[:, : plant._own]
        is_lost = ~(np.abs(moved) < 1e-7 * scene.unit[: plant._own]).all(axis=1, keepdims=True)
        found = np.hstack(
            [is_lost, (v <= scene.low) | (v >= scene.high), plant._constraints.shares(v) >= 1]
        )
        return np.where(found.any(axis=1), found.argmax(axis=1), -1)

    def cause(k: int) -> str:
        if not k:
            return "the plant has no equilibrium"
        what = f"{names[k - 1]} passes its limit" if k <= len(names) else "a constraint fails"
        return f"{what} at rest"

    if ((found := faults(cases.p)) < 0).all() and not scene.is_away:
        return
    case, corners = int((found >= 0).argmax()), cases.p[cases.home]
    if found[case] >= 0 and cases.home[case]:
        raise InfeasibleError(f"No controller exists: {cause(found[case])}{cases.words(case)}.")
    parts, first = [], len(corners.T) - scene.wires.references
    for k, (j, ends) in enumerate(zip(plant.wiring.setpoints, reference_range(plant).T)):
        grid = np.unique(np.r_[np.linspace(ends[0], ends[1], _GRID), 0.0])
        p = np.tile(corners, (len(grid), 1))
        p[:, first + k] = np.repeat(grid, len(corners))
        fails = faults(p).reshape(len(grid), -1).max(axis=1)
        if (fails >= 0).any():
            bad = grid[fails >= 0]
            good = grid[
                (grid > bad[bad < 0].max(initial=-np.inf))
                & (grid < bad[bad > 0].min(initial=np.inf))
            ]
            low, high = good[[0, -1]] + plant.x_eq[j]
            past = cause(fails[fails >= 0][np.abs(bad).argmin()])
            parts.append(
                f"{plant.state_names[j]} can be held from {at_least(low, 4)} to "
                f"{at_most(high, 4)}, and past that {past}"
            )
    if parts or found[case] >= 0:
        why = "; ".join(parts) or cause(found[case]) + cases.words(case)
        raise InfeasibleError(
            f"The set points hold no admissible equilibrium somewhere: {why}. Narrow them."
        )
