"""Among the laws that prove a region, the one that lowers V fastest on typical states."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arrays import Array
from ..._ceiling.best_input import Game, least_input
from ..._geometry.frames import directions
from ..._geometry.regulator import regulator
from ..._geometry.scaled import Scaled
from ..._geometry.sublevel import Sublevel
from ..._poly import Polynomial, evaluate_monomials
from ..._proof.conditions import Law
from ..._proof.lyapunov import Quadratic
from ..._systems.uncertainty import nominal
from ..task import Task

if TYPE_CHECKING:
    from .sos import SquaresProgram

_SAMPLES_PER_STATE = 100
# Typical radii, as shares of the region's. The whole space has no edge, so it gets a wider range.
_RADII = {True: (0.1, 1.0), False: (0.1, 10.0)}

# A flow's V falls ever faster with the gain. So a law is judged by where its input, if held, takes
# V in this share of the region's time scale. Under a cost, that limits the gain nearly by itself.
_HORIZON = {False: 0.2, True: 1e-3}


def horizon(task: Task, scaled: Scaled) -> float:
    """The time over which a law's input is judged: one step, if there are steps."""
    return _HORIZON[bool(task.price)] / scaled.speed if task.plant._is_flow else 1.0


def judge_of(task: Task, region: Sublevel) -> Sublevel:
    """The function of y that a good law lowers. That is V, unless a flow has a cost.

    No guard can then put the LQR in the law's place, so the law itself must come near to it.
    """
    found = task.plant._is_flow and task.price and task.objective
    if found := found and regulator(task.plant, *found[:2]):
        return Sublevel(region.T, Quadratic(task.price * region.T.T @ found[0] @ region.T))
    return region


def typical_states(region: Sublevel, bounded: bool) -> Array:
    """Seeded states in y, with radii spread evenly on a logarithmic scale."""
    n = len(region.T)
    rim = region.rim(directions(_SAMPLES_PER_STATE * n, n, seed=1))
    return rim * np.geomspace(*_RADII[bounded], len(rim))[:, None]


def mean_ratio(task: Task, region: Sublevel, controller: Any, bounded: bool) -> float:
    """The mean of V(x⁺)/V(x) on the typical states, with the price of the input if it has one."""
    y = typical_states(region, bounded)
    u = controller(x := y @ region.T.T)
    effort = ((u @ _input_price(task)) * u).sum(axis=1)
    after = task.plant._step(x, u) @ region.W.T
    if task.plant._is_flow:
        span = horizon(task, Scaled(task.plant, region.T, task.decay))
        after, effort = y + span * after, span * effort
        effort = effort + region.value(y) - judge_of(task, region).value(y)
    return float(np.mean((judge_of(task, region).value(after) + effort) / region.value(y)))


def descent_cost(program: "SquaresProgram", law: Law, last: Law | None) -> Polynomial:
    """A convex stand-in for the mean of (V(x⁺) − its least possible value) / V(x).

    With e = c/c₀ − u* at a state, that excess is a quadratic in e. Dividing c − c₀·u* by a fixed
    guess of c₀, and not by c₀ itself, makes it a quadratic in the law's coefficients. The guess is
    the `last` law's c₀, if there is one.
    """
    n, region, task = program.n, program.region, program.task
    y = typical_states(region, program.domain == "region")
    game, level = Game(nominal(task.plant), region, 0.0), region.value(y)
    u, _, _, (plant,) = game.reply(y)
    span, flow, judge = horizon(task, program.scaled), task.plant._is_flow, judge_of(task, region)
    G, u, price = span * plant.parts[:, 1:], u * (not flow), span * _input_price(task)
    after = y * flow + span * plant.parts[:, 0] + np.einsum("ki,kin->kn", u, G)
    H = G @ judge.hessian(after) @ G.transpose(0, 2, 1) + 2 * price
    slope = np.einsum("kin,kn->ki", G, judge.gradient(after, level)) + 2 * u @ price
    if task.price or flow:
        best = least_input(H, slope - np.einsum("kij,kj->ki", H, u), game.bounds(y))
        u, slope = best, slope + np.einsum("kij,kj->ki", H, best - u)
    guess = (1 + (y**2).sum(axis=1)) ** (program.below / 2)
    if last is not None:
        guess = np.abs(last.denominator(np.pad(y, ((0, 0), (0, program.gram.n - n)))))
    columns = np.unique(np.concatenate([p.columns for p in (*law.numerators, law.denominator)]))

    def values(p: Polynomial) -> Array:
        """p at each state, as a row of factors of the unknowns."""
        terms = evaluate_monomials(p.exponents[:, :n], y) * p.values
        return terms @ (p.columns[:, None] == columns) / guess[:, None]

    error = (
        np.stack([values(c) for c in law.numerators], 1)
        - u[..., None] * values(law.denominator)[:, None]
    )
    # The scale of the cost is what doing nothing would lose.
    idle = (np.einsum("ki,kij,kj->k", u, H, u) / 2 - (slope * u).sum(axis=1)) / level
    weights = 1 / (len(y) * max(idle.mean(), 1e-6 * span * program.scaled.rate) * level)
    pulled = (H * weights[:, None, None]) @ error
    curvature = error.reshape(-1, len(columns)).T @ pulled.reshape(-1, len(columns))
    curvature = (curvature + curvature.T) / 2 + 1e-10 * np.trace(curvature) * np.eye(
        len(columns)
    ) / len(columns)
    program.gram.add_curvature(columns, curvature)
    return program.linear(np.einsum("k,ki,kij->j", weights, slope, error), columns)


def _input_price(task: Task) -> Array:
    return task.price * task.objective.R if task.objective else np.zeros((task.plant.m,) * 2)
