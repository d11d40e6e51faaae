"""How a design shows itself. Its numbers either keep the claim as printed, or are said not to."""

from html import escape
from textwrap import fill
from typing import Any

import numpy as np

from .._base.errors import SolverError
from .._base.report import Rows, at_least, at_most, numbers
from .._geometry.sublevel import Sublevel
from .._laws.guard import GuardedController
from .._laws.rational import polynomial_text
from .._laws.step.bound import guard_caveat
from .._proof.claim import Claim
from .._synthesis.methods import METHODS
from .._systems.shapes import counted
from .._systems.wiring import wiring_rows
from .rounding import shortest

# What fits one screen: the rows of P, the lines of the controller, and the width of a line.
_MOST_ROWS, _MOST_LINES, WIDTH = 4, 9, 84
# In a notebook: the terms of a polynomial, and the fraction.
_MOST_TERMS = 40
_FRACTION = (
    '<div style="display:flex;align-items:center;gap:.5em;margin:.5em">{name} = '
    '<div style="text-align:center"><div>{top}</div>'
    '<div style="border-top:1px solid">{below}</div></div></div>'
)
_ROUNDED = (
    "The numbers above are rounded, and do not keep the claim. For the exact ones, use export."
)
# A limit is lopsided if its far side is this many times its near one.
_LOPSIDED = 1.5


def summary(design: Any) -> Rows:
    """The rows of a design's print."""
    plant, whole, (claim, digits) = design.plant, np.isinf(design.gamma), shown(design)
    V = "x'Px" if claim.V.is_quadratic else "V(x)"
    level = "the whole space, γ = ∞" if whole else f"{V} ≤ γ = {at_most(claim.gamma)}"
    if not whole:
        level += f"   (volume {design.volume:.4g}, size {design.size:.4g})"
    rows = [("region", level), *_shape_rows(claim, digits or 4)]
    rows += [] if whole else [("ceiling", _ceiling_text(design))]
    if design.decay > 0:
        rate = at_most(design.decay)
        fall = f"V falls by more than {rate} of itself in each step"
        rows.append(("decay", f"dV/dt < −{rate}·V" if plant._is_flow else fall))
    if design.floor:
        share = numbers(100 * design.floor / design.gamma, 2)
        rows.append(("floor", f"V ends below {at_least(design.floor)}, which is {share}% of γ"))
    if design._cost is not None:
        until = design._cost_end
        rows.append(
            ("cost bound", f"{design._cost_sum} ≤ {at_least(design._cost_scale, 4)}·V(x){until}")
        )
    if plant._shifted:
        point = f"x = {numbers(plant.x_eq, digits or 6)}, u = {numbers(plant.u_eq, digits or 6)}"
        rows.append(("about", fill(f"{point}; all else is in deviations from it", WIDTH)))
    rows += [(label, fill(text, WIDTH)) for label, text in wiring_rows(plant)]
    rows.append(("controller", _controller_text(design, claim, digits)))
    if design._fault:
        return [*rows, ("proof", f"NOT PROVED: {design._fault}")]
    rows += [] if digits else [("rounded", fill(_ROUNDED, WIDTH))]
    rows += [
        ("proof", fill(proof_text(design), WIDTH)),
        ("cost", fill(cost_text(design), WIDTH)),
    ]
    rows += [("note", fill(note, WIDTH)) for note in (*_remarks(design), *design.notes)]
    method = METHODS.get(design.method)
    words = f"{method.name} ({method.description})" if method else design.method
    if design._certificate.has_cells:
        words = (
            f"{design.method}, on {counted(len(design._certificate.arrays['multipliers']), 'cell')}"
        )
    return [*rows, ("method", f"{words}, time {design.seconds:.2f} s")]


def cost_text(design: Any) -> str:
    where = (
        "starts spread over the region"
        if design._starts is None or not design._starts.any()
        else "the states asked for"
    )
    try:
        return f"{design.compare()._summary()}, from {where}"
    except SolverError:
        return "not simulated, since the loop changes too fast"


def shown(design: Any) -> tuple[Claim, int | None]:
    """The claim to print, and the digits that keep it, if it fits the screen with those."""
    claim = design._claim
    if design._fault or design.plant.n > _MOST_ROWS or claim.law is not design.controller:
        return claim, None
    if _law_text(claim, None, 5).count("\n") >= _MOST_LINES:
        return claim, None
    short, digits = shortest(design)
    return (
        (short, digits)
        if _law_text(short, None, digits).count("\n") < _MOST_LINES
        else (claim, None)
    )


def proof_text(design: Any) -> str:
    """What the proof is about."""
    spec, family, cells = (
        design.plant.uncertainty,
        design.plant._family,
        design._certificate.has_cells,
    )
    balls = cells or family.atoms or family.vertices[0].slack is not None or (spec and spec.data)
    text = "proved in exact " + ("rational and ball arithmetic" if balls else "rational arithmetic")
    if spec:
        text += ", for " + "; ".join(spec._words())
    text += design._claim.time.words
    if not spec:
        ways = "tolerance() and " * (not design._claim.loop.is_wired)
        text += f". It assumes an exact model: see {ways}uncertain()."
    return text


def fractions(design: Any) -> str:
    """Each input's formula as a built-up fraction, in HTML."""
    (claim, digits), plant = shown(design), design.plant
    if design._fault or claim.law is not design.controller:
        return ""
    *tops, below = (
        escape(
            polynomial_text(claim.law.exponents, row, plant.state_names, _MOST_TERMS, digits or 4)
        )
        for row in claim.law._coefficients
    )
    pairs = zip(plant.input_names, tops)
    return "".join(_FRACTION.format(name=escape(name), top=top, below=below) for name, top in pairs)


def _shape_rows(claim: Claim, digits: int) -> list[tuple[str, str]]:
    V, n = claim.V, claim.plant.n
    rows = [("P", numbers(V.P, digits) if n <= _MOST_ROWS else f"{n}×{n}")]
    if V.q is not None:
        return [("V", "x'Px / (1 + q'x)"), *rows, ("q", fill(numbers(V.q, digits), WIDTH))]
    if V.exponents is not None and V.coefficients is not None:
        terms = polynomial_text(
            V.exponents,
            V.coefficients,
            claim.plant.state_names,
            None if n <= _MOST_ROWS else 8,
            digits,
        )
        return [("V", fill(f"x'Px + {terms}".replace("+ -", "- "), WIDTH)), *rows]
    return rows


def _ceiling_text(design: Any) -> str:
    plant, x, this = design.plant, design.ceiling_state, "P" if design._V.is_quadratic else "V"
    if not design._has_ceiling:
        return f"none found for this {this}"
    why = "no admissible input lowers V" + " enough" * (design.decay > 0)
    why += " on every plant" * bool(plant.uncertainty)
    if np.maximum(x / plant.x_max, x / plant.x_min).max() >= 1 - 1e-9:
        why = "the state box ends"
    where = numbers(x) if plant.n <= 2 * _MOST_ROWS else "ceiling_state"
    share = at_most(100 * (design.gamma / design.ceiling) + 1e-6, 4)
    return (
        f"{design.ceiling:.6g} for this {this}, {share}% reached; "
        f"another shape may do better\n{fill(f'{why} at x = {where}', WIDTH)}"
    )


def _controller_text(design: Any, claim: Claim, digits: int | None) -> str:
    if isinstance(law := design.controller, GuardedController):
        text = f"{law._words()}, under a guard that keeps the claim"
        if hasattr(law.proposal, "K") and law.proposal.K.size <= 24:
            text += "\nK = " + numbers(law.proposal.K).replace("\n", "\n    ")
        return text + ("\n" + fill(caveat, WIDTH) if (caveat := guard_caveat(claim)) else "")
    if not hasattr(law, "_equations"):
        return type(law).__name__
    for terms in (None, 12, 8, 4):
        if (text := _law_text(claim, terms, digits or 4)).count("\n") < _MOST_LINES:
            return text
    return "\n".join([*text.splitlines()[: _MOST_LINES - 1], "…"])


def _law_text(claim: Claim, terms: int | None, digits: int) -> str:
    equations = claim.law._equations(
        claim.plant.state_names, claim.plant.input_names, terms, digits
    )
    return "\n".join(
        fill(" ".join(row), WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        for row in equations
    )


def _remarks(design: Any) -> list[str]:
    """What follows from the claim and the plant alone."""
    plant, region, remarks = design.plant, design._sublevel, []
    remarks += [each.consequence() for each in plant._transforms]
    if design.open_loop_stable:
        remarks.append("The open loop is already stable.")
    if design.controller is design._claim.law and design.controller._has_poles(region.T):
        remarks.append("The law has poles outside the region. Do not apply it there.")
    if design._V.is_quadratic and design._cost is None and _is_lopsided(design, region):
        remarks.append(
            "A lopsided limit stops this centred region. lyapunov='offset' can use the room on "
            "its other side."
        )
    return remarks


def _is_lopsided(design: Any, region: Sublevel) -> bool:
    """Whether the region is stopped by the near side of a limit whose far side has room."""
    plant, x = design.plant, design.ceiling_state
    if x is None or design.gamma < 0.9 * design.ceiling:
        return False
    u, x = design._claim.law(x * np.sqrt(design.gamma / design.ceiling)), region.reach[: plant.n]
    low, high = -np.r_[plant.x_min, plant.u_min], np.r_[plant.x_max, plant.u_max]
    used = np.r_[x, np.where(plant.u_max < -plant.u_min, u, -u)] >= 0.9 * np.minimum(low, high)
    return bool((used & (np.maximum(low, high) > _LOPSIDED * np.minimum(low, high))).any())
