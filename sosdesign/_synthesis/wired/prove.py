"""From a draft to a checked proof."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, frozen
from ..._base.errors import InputError, VerificationError
from ..._geometry.cells import loop_for, tube_for
from ..._geometry.frames import shape
from ..._geometry.lqg import period_of
from ..._laws.rational import linear_law
from ..._poly import monomials
from ..._proof.cells.constraints import check_constraints
from ..._proof.cells.equilibria import reach
from ..._proof.cells.intervals import Estimate, Interval
from ..._proof.cells.loop import CellLoop
from ..._proof.certificate import Arrays, Certificate
from ..._proof.check import Proof
from ..._proof.claim import Claim
from ..._proof.limits import check_work
from ..._proof.lyapunov import Quadratic
from ..._proof.proofs.wired import MOST_PIECES, WiredProof
from ..._proof.requirements import Moves
from ..._proof.wiring import LinearLaw, reference_range
from ..methods.method import claim_of
from ..record import Search, Solve
from ..smooth.tree import grow_tree, halves_of
from .draft import Draft, Scene
from .merit import LEAST_SETTLED, Caution

# The certificate's frame is this share outside the region, which covers the rounding of P.
_OUTSIDE_REGION = 1e-6
# A piece's bound on the speed may pass the speed at its middle by this factor.
_LOOSEST_SPEED = 1.15
_FIT_POINTS = 200
NO_CELLS = "Cells did not show that V falls."
# The shares of a draft's radius that are tried at other references, and the power that is taken.
_RADII, _FOR_PATHS = (1.0, 0.98, 0.95, 0.9, 0.8, 0.6), 1.4
# The shares of a draft's decay and price that are claimed in turn, each up to a share of the work.
_SHARES = ((1.0, 0.12), (0.9, 0.22), (0.8, 0.45), (0.65, 0.65), (0.45, 0.85), (0.2, 1.0))
# At other references this share of the radius follows, once the decay is down to this share.
_NARROWER, _BEFORE_NARROWER = 0.4, 0.8
# A hasty proof takes no less than this share at the nominal reference.
_HASTY = 0.9
# The work on a tree is this multiple of a state feedback's, by whether the equilibrium moves.
_WORK = {False: 4.0, True: 14.0}
# A promising tree may take this multiple of it, by whether it is the last that a draft needs.
_PATIENCE = {False: 2.0, True: 4.0}


def prove(scene: Scene, at: Draft, caution: Caution, is_hasty: bool) -> Search[Proof | str]:
    """The proof of a draft, or why there is none. A hasty one ends if its first tree is hard."""
    claim, points = _claim(scene, at, arrays := Arrays()), scene.task.points
    certificate = Certificate(frozen(at.T * (1 + _OUTSIDE_REGION)), 1.0, 1.0, {}, arrays)
    rate = float(caution.fall(at.decay, at.paces)) / period_of(scene.plant)
    try:
        wired = WiredProof(claim, certificate) if claim.loop.is_wired else None
        if wired and scene.moves:
            for prefix in wired.stages:
                tolerance = caution.room / 2 * (at.radius if prefix else 1.0)
                arrays[prefix + "pieces"] = _cuts(wired, 2 * scene.unit, bool(prefix), tolerance)
                yield Solve()
            speeds = frozen(wired.needs()[0] * (1 + _OUTSIDE_REGION))
            settled = float(np.sqrt(at.floor + LEAST_SETTLED**2))
            claim = _with_moves(wired, Moves(float(min(at.radius, 1.0)), speeds, settled))
        proof = yield from _with_trees(scene, Proof(claim, certificate), wired, rate, is_hasty)
        if proof is None:
            return NO_CELLS
        check_work(proof)
        proof.check()
    except (VerificationError, InputError) as error:
        return str(error)
    if points is not None and not (_levels(proof, points) <= 1).all():
        return "The region does not hold the starts."
    return proof


def _claim(scene: Scene, at: Draft, arrays: Arrays) -> Claim:
    """All of the draft's claim but its moves. The roots of any cost go into `arrays`."""
    plant, task = scene.plant, scene.task
    law = _law(scene, at.table) if scene.has_memory else linear_law(at.table, plant)
    if scene.moves or task.settings.aim == "decay":
        task = task.but(decay=float(at.decay / period_of(plant)))
    task = task.but(floor=at.floor * task.landing, price=float(at.price))
    claim = claim_of(task, Quadratic(frozen(shape(at.T))), 1.0, law, arrays)
    if scene.cases.clips and claim.cost:
        arrays["root of R"] = np.sqrt(scene.R) * (1 + _OUTSIDE_REGION)
    return claim


def _with_trees(
    scene: Scene, proof: Proof, wired: WiredProof | None, rate: float, is_hasty: bool
) -> Search[Proof | None]:
    """The most of a claim for which each stage has its cells, which go into the certificate.

    A cell that holds for one claim holds for less, so a stage goes on where the last one stopped.
    """
    task, whole, arrays = scene.task, proof.claim, proof.certificate.arrays
    shares = [*_SHARES][0 if whole.decay > task.decay or whole.cost else -1 :]
    work = (
        _WORK[scene.moves] * task.settings.cell_work / (scene.wires.size + scene.wires.m + 3) ** 1.5
    )
    for prefix in wired.stages if wired else [""]:
        claims = [whole, *(_narrower(whole) if prefix else ())]
        for whole in claims:
            # A narrower region needs far fewer cells, so it comes before a much lower decay.
            least = _BEFORE_NARROWER * (whole is not claims[-1]) if prefix else _HASTY * is_hasty
            loops, found = [], Arrays(arrays)
            for share, used in [each for each in shares if each[0] >= least] or shares[:1]:
                claim, T, rests = _less(whole, share, task.decay), proof.certificate.scaling, None
                if wired:
                    wired.claim = claim
                    claim, T, rests = wired.stage(prefix)
                loop = loop_for(claim, T, found, rests=rests)
                loops.append((loop, used * work / np.sqrt(loop.rates.vertices)))
            if wired:
                wired.check_limits(loop)
            _try_constraints(loop)
            patience = _PATIENCE[bool(prefix) and whole is claims[-1]]
            if grown := (yield from grow_tree(loops, patience, rate)):
                break
        else:
            return None
        tree, shares = grown[0] | {k: found[k] for k in ("order", "halvings")}, shares[grown[1] :]
        arrays.update({prefix + key: array for key, array in tree.items()})
    return Proof(_less(whole, shares[0][0], task.decay), proof.certificate)


def _narrower(claim: Claim) -> Iterator[Claim]:
    """The claim with a smaller region at other references, if that stays well above the floor."""
    moves = claim.moves
    if moves and (radius := _NARROWER * moves.radius) > 2 * np.sqrt(claim.floor):
        less = replace(moves, radius=radius)
        kept = (less if each is moves else each for each in claim.requirements)
        yield replace(claim, requirements=(*kept,))


def _less(claim: Claim, share: float, least: float) -> Claim:
    """The claim with a share of its price, and of its decay above the `least`."""
    decay, time = least + share * (claim.decay - least), claim.loop.time
    cost = claim.cost and replace(claim.cost, scale=claim.cost.scale / share)
    kept = (cost if cost and each is claim.cost else each for each in claim.requirements)
    floor = claim.floor * time.landing(decay) / time.landing(claim.decay)
    return replace(claim, decay=decay, floor=floor, requirements=(*kept,))


def _with_moves(proof: WiredProof, moves: Moves) -> Claim:
    """The claim with those moves, at the largest radius that keeps the limits about each piece."""
    claim = proof.claim
    for share in _RADII:
        # Pieces reach further than the corners, and the paths need the same room as before.
        tried = replace(moves, radius=moves.radius * share)
        proof.claim = replace(claim, requirements=(*claim.requirements, tried))
        try:
            for prefix in proof.stages:
                part, T, rests = proof.stage(prefix)
                proof.check_limits(loop := loop_for(part, T, Arrays(proof.arrays), rests=rests))
                _try_constraints(loop)
            break
        except VerificationError:
            if not prefix or share == _RADII[-1]:
                raise
    moves = replace(moves, radius=moves.radius * share**_FOR_PATHS)
    if proof.equilibria.jumps.any():
        with suppress(VerificationError):
            proof.check_moves(late := replace(moves, any_time=True))
            moves = late
    proof.claim = replace(claim, requirements=(*claim.requirements, moves))
    proof.check_moves(moves)
    return proof.claim


def _try_constraints(loop: CellLoop) -> None:
    """Refuse before any cells what would fail after them."""
    plant, own = loop.claim.plant, loop.root[: loop.own]
    if plant.wiring.constraints:
        tube = tube_for(loop, loop.root[None])[0][0]
        check_constraints(plant._constraints, loop, tube.where(np.isfinite(tube.size), own))


def _levels(proof: Proof, x: Array) -> Array:
    """√(V/γ) at some starts."""
    if not proof.claim.loop.is_wired:
        return np.sqrt(((x @ proof.claim.V.P) * x).sum(axis=1))
    wires = proof.claim.loop.wires
    return proof.wired.distance(x[:, : wires.own], np.zeros(wires.references))


def _law(scene: Scene, table: Array) -> LinearLaw:
    """The table, with a polynomial through the model's equilibria."""
    wires, ends = scene.wires, reference_range(scene.plant)
    moving, rest = np.ptp(ends, axis=0) > 0, np.zeros((wires.size, 0))
    powers = np.zeros((0, wires.references), int)
    if scene.is_away:
        own = monomials(moving.sum(), 1, {1: 5, 2: 3}.get(moving.sum(), 2))
        powers, equations = own @ np.eye(len(moving), dtype=int)[moving], scene.equilibria(table)
        r = ends[0] + np.ptp(ends, axis=0) * np.random.default_rng(0).beta(
            0.5, 0.5, (_FIT_POINTS, len(moving))
        )
        p = np.tile(equations.nominal, (len(r), 1))
        p[:, equations.is_reference] = r
        states = np.hstack([equations.roots(p)[0], p]) @ equations.state.mid.T
        terms = (r[:, None] ** powers).prod(axis=2)
        unit = np.abs(terms).max(axis=0)
        rest = np.linalg.lstsq(terms / unit, np.nan_to_num(states))[0].T / unit
    return LinearLaw(frozen(table), frozen(powers), frozen(rest), scene.cases.clips)


def _cuts(proof: WiredProof, sizes: Array, is_away: bool, tolerance: float) -> Array:
    """A tree of p whose pieces hold their roots to a tolerance, as far as its size allows."""
    equations, W, plant = proof.equilibria, proof.W, proof.plant
    boxes, cuts, count = Estimate.of(equations.whole if is_away else equations.home)[None], [], 1
    rows = W @ equations.state

    def losses(boxes: Interval) -> Array:
        found = equations.enclose(boxes)
        middle, slopes, columns = equations.spanned(rows, found)
        loss = reach(middle * 0.0, columns) / tolerance
        if plant.wiring.constraints:
            # A constraint may weigh several variables, and takes each piece as a box.
            loss = np.maximum(
                loss, (equations.rests(found).boxes.radius / sizes).max(axis=1) / tolerance
            )
        if is_away:
            moving = equations.is_reference & (equations.whole.radius > 0)
            least = np.linalg.norm(slopes.mid, axis=1)[:, moving]
            most = equations.speeds(W, found)[:, moving]
            top = least.max(axis=0, initial=0.0)
            loss = np.maximum(loss, ((most - least) / top / (_LOOSEST_SPEED - 1)).max(axis=1))
        return np.asarray(np.nan_to_num(loss, nan=1e6).clip(max=1e6))

    while size := boxes.shape[0]:
        width, loss = boxes.shape[1], losses(boxes)
        # The worst go first, for as long as there is room.
        is_cut = (loss > 1) & (np.argsort(np.argsort(-loss)) < MOST_PIECES // 2 - count)
        level = np.tile([-1.0, 0.0], (size, 1))
        if (boxes := boxes[is_cut]).shape[0] and width:
            each = np.repeat(range(boxes.shape[0]), width)
            halves = halves_of(
                boxes[each], np.tile(range(width), boxes.shape[0]), boxes.mid.ravel()
            )
            after = losses(halves).reshape(-1, width, 2).mean(axis=2)
            share = boxes.radius / (equations.whole.radius + 1e-300)
            best = np.argmin(np.where(share > 0, after * (1 - 1e-2 * share), np.inf), axis=1)
            level[is_cut] = np.c_[best, boxes.mid[np.arange(len(best)), best]]
            boxes, count = Estimate.of(halves_of(boxes, best, level[is_cut, 1])), count + len(best)
        cuts.append(level)
    return np.concatenate(cuts)
