"""A LaTeX fragment that needs only amsmath. It states a theorem only of numbers that keep it."""

import re
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.report import at_least, at_most, numbers
from ..._design.rounding import ALL_DIGITS, shortest
from ..._laws.guard import GuardedController
from ..._laws.proposals import Gain
from ..._proof.claim import Claim
from ..._systems.shapes import counted
from ..._systems.wiring import wiring_rows
from .text import NOT_SAMPLED, ascii_name, scope

# The characters of source that fill about one typeset line, and the digits of a row of a matrix.
_LINE, _ROW = 85, 66
_GREEK = frozenset(
    """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
    upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    """.split()  # noqa: SIM905
)


def to_latex(design: Any, guard: GuardedController | None, digits: int | None) -> str:
    """The controller, the region and the claim, for a paper."""
    claim, kept = shortest(design) if digits is None else shortest(design, (digits,))
    page = _Page(claim, digits or kept)
    if page.digits == kept:
        status = "The claim has passed the exact check with the numbers as they are printed here."
        opening = "There"
    else:
        status = "Leave digits out to get numbers that keep the claim."
        opening = (
            f"These numbers are rounded to {digits} digits, and the proof does not cover them.\n"
            "With the design's exact numbers, in its region"
        )
    comments = [r"Exported by sosdesign. It needs \usepackage{amsmath}.", status, *page.legend]
    parts = [page.law(), page.region(), f"{opening} {page.theorem(design)}"]
    parts += [page.guard(guard)] if guard else []
    return "\n".join([*(f"% {line}" for line in comments), *parts]) + "\n"


def wired_latex(design: Any, digits: int | None) -> str:
    """The same for a wired loop. Only all of its digits are known to keep the claim."""
    page, law, plant = _Page(design._claim, digits or ALL_DIGITS), design.controller, design.plant
    has_r, z = bool(plant.wiring.setpoints), page.letter("z")
    equations = [rf"{z}^+ &= A_c {z} + B_c y" + " + E_c r" * has_r] * bool(len(law.A))
    equations += [rf"\Delta u &= {f'C_c {z} + ' * bool(len(law.A))}D_c y" + " + F_c r" * has_r]
    for name in (name for name in "ABECDF" if getattr(law, name).size):
        equations += page.matrix(f"{{{name}_c}}", getattr(law, name))

    def spell(name: str) -> str:
        symbol = _symbol(name)
        return f"${symbol}$" if symbol else re.sub(r"[^A-Za-z0-9]", "-", ascii_name(name))

    promises = " ".join(text for _, text in design._promises(spell)).replace("±", r"$\pm$")
    wiring = [f"{label}: {text}" for label, text in wiring_rows(plant)]
    comments = [r"Exported by sosdesign. It needs \usepackage{amsmath}.", *page.legend, *wiring]
    comments += [f"z is ({', '.join(law.memory_names)})."]
    is_rounded = page.digits < ALL_DIGITS
    parts = [
        "With the readings $y$" + ", the governed reference $r$" * has_r,
        "and the input as deviations from the operating point, the controller is",
        _aligned(equations),
        "The Lyapunov matrix of the whole loop, about its equilibrium, is",
        _aligned(page.matrix(page.letter("P"), design.P / design.gamma)),
        "These numbers are rounded, and the proof does not cover them. With the exact ones:"
        * is_rounded,
        f"{promises} This is proved for {scope(design, spell, lambda v: f'${_number(v)}$')},",
        f"with a delay of {counted(plant.wiring.delay, 'period')}",
        "and the sensors, noise and limits that were given.",
    ]
    lines = ("% " + "".join(c if c.isprintable() else " " for c in line) for line in comments)
    return "\n".join([*lines, *filter(None, parts)]) + "\n"


class _Page:
    """The parts of the fragment, in the user's symbols."""

    def __init__(self, claim: Claim, digits: int) -> None:
        self.claim, self.digits, plant = claim, digits, claim.plant
        self.symbols: list[str] = []
        self.legend: list[str] = []
        own = [_symbol(name) for name in plant.state_names + plant.input_names]
        places = [f"{k}_{{{i + 1}}}" for k, n in (("x", plant.n), ("u", plant.m)) for i in range(n)]
        for name, symbol, place in zip(plant.state_names + plant.input_names, own, places):
            if not symbol or symbol in self.symbols:
                symbol = rf"\tilde{{{place[0]}}}{place[1:]}" if place in own else place
                text = "".join(c if c.isprintable() else " " for c in name)
                self.legend.append(f"{symbol} stands for {text}")
            self.symbols.append(symbol)
        self.states = [rf"\Delta {s}" if x else s for s, x in zip(self.symbols, plant.x_eq)]
        self.V = self.letter("V")

    def letter(self, letter: str) -> str:
        """One of our own letters, with a hat if a signal has it too."""
        taken = any(symbol.partition("_")[0] == letter for symbol in self.symbols)
        return rf"\hat{{{letter}}}" if taken else letter

    def law(self) -> str:
        """The rational law. The operating point is not rounded, since the claim is about it."""
        plant, law, c = self.claim.plant, self.claim.law, self.letter("c")
        equations = [
            f"{symbol} &= " + f"{_number(centre)} + " * bool(centre) + f"{c}_{{{i}}} / {c}_{{0}}"
            for i, (symbol, centre) in enumerate(zip(self.symbols[plant.n :], plant.u_eq), start=1)
        ]
        rows = [*enumerate(law.numerators, start=1), (0, law.denominator)]
        equations += [f"{c}_{{{i}}} &= {self.polynomial(law.exponents, row)}" for i, row in rows]
        equations += [
            f"{shift} &= {symbol} {_signed(-centre)}"
            for shift, symbol, centre in zip(self.states, self.symbols, plant.x_eq)
            if centre
        ]
        one = np.eye(plant.n, dtype=int)
        sums = plant._memory - one[plant._own :] * plant._time.still
        equations += [
            (rf"\dot{{{symbol}}} &= " if plant._is_flow else f"{symbol}^+ &= {symbol} + ")
            + self.polynomial(one, row, ALL_DIGITS)
            for symbol, row in zip(self.symbols[plant._own :], sums)
        ]
        return "The feedback is\n" + _aligned(equations).replace("+ - ", "- ")

    def region(self) -> str:
        """V and its level, which is rounded down."""
        V, P, q = self.claim.V, self.letter("P"), self.letter("q")
        value = rf"\mathbf{{x}}^\top {P}\,\mathbf{{x}}"
        if V.q is not None:
            value += rf" / (1 + {q}^\top \mathbf{{x}})"
        if V.exponents is not None:
            value += " \\\\\n  &\\quad + " + self.polynomial(V.exponents, V.coefficients)
        equations = [f"{self.V} &= {value}".replace("+ - ", "- ")]
        equations += [rf"\mathbf{{x}} &= ({', '.join(self.states)})^\top", *self.matrix(P, V.P)]
        equations += [] if V.q is None else self.matrix(q, V.q[:, None])
        test = f"${self.V} \\le {_typeset(at_most(self.claim.gamma, self.bound_digits))}$"
        test += rf" and $1 + {q}^\top \mathbf{{x}} > 0$" * (V.q is not None)
        text = f"A state is in the region if {test}"
        if np.isinf(self.claim.gamma):
            text = "Every state is in the region, which is the whole space"
        return f"{text}, where\n{_aligned(equations)}"

    @property
    def bound_digits(self) -> int:
        """The digits of γ and of the floor: enough to keep the one above the other."""
        gamma, floor = self.claim.gamma, self.claim.floor
        for digits in range(self.digits, ALL_DIGITS):
            if float(at_least(floor, digits)) < float(at_most(gamma, digits)):
                return digits
        return ALL_DIGITS

    def theorem(self, design: Any) -> str:
        """The claim. Each bound is rounded to the side on which it stays true."""
        claim, V = self.claim, self.V
        decay, flow = _typeset(at_most(claim.decay, self.digits)), claim.plant._is_flow
        factor = rf"(1 - {decay})\," * bool(claim.decay)
        fall = rf"${V}(\mathbf{{x}}^+) < {factor}{V}(\mathbf{{x}})$"
        if flow:
            bound = rf"-{decay}\,{V}(\mathbf{{x}})" if claim.decay else "0"
            fall = rf"$\dot{{{V}}}(\mathbf{{x}}) < {bound}$"
        if claim.floor:
            floor = _typeset(at_least(claim.floor, self.bound_digits))
            fall += rf" or ${V}(\mathbf{{x}}{'^+' * (not flow)}) \le {floor}$"
        plants = scope(
            design,
            lambda name: f"${_symbol(name) or 'p'}$",
            lambda value: f"${_number(value)}$",
        )
        text = (
            f"the inputs and states keep their limits, and\n{fall}\n"
            f"at every $\\mathbf{{x}} \\ne 0$, for {plants}."
        )
        if claim.cost is not None:
            bound = _typeset(at_least(design._cost_scale, min(self.digits, 6)))
            until = design._cost_end.replace(" V ", f" ${V}$ ") + "," * bool(claim.floor)
            text += (
                f"\nFrom such a state, the {'integral' if flow else 'sum'} of the design's "
                f"quadratic cost{until} is at most\n"
                rf"${bound}\,{V}(\mathbf{{x}})$."
            )
        return text + f"\n{NOT_SAMPLED}" * flow

    def guard(self, guard: GuardedController) -> str:
        """The law that is applied. The claim does not depend on its numbers."""
        K = self.letter("K")
        gain = rf"$-{K}\,\mathbf{{x}}$"
        if not isinstance(guard.proposal, Gain):
            gain = f"one step of lookahead on the cost of the LQR {gain}"
        return (
            "The input that is applied lies on the line from this feedback's to the clipped input\n"
            f"that {gain} adds to the operating point's, and as near to the latter as keeps\n"
            "the claim. Here\n" + _aligned(self.matrix(K, guard.proposal.K))
        )

    def polynomial(self, exponents: Array, coefficients: Any, digits: int | None = None) -> str:
        """A sum of terms, broken into lines."""
        lines = [""]
        for c, powers in zip(coefficients, exponents.tolist()):
            factors = (rf"\,{s}" + f"^{{{e}}}" * (e > 1) for s, e in zip(self.states, powers) if e)
            if c:
                term = _signed(c, digits or self.digits) + "".join(factors)
                lines += [""] * bool(lines[-1] and len(lines[-1] + term) > _LINE)
                lines[-1] += f" {term}"
        return " \\\\\n  &\\quad".join(lines).strip().removeprefix("+ ") or "0"

    def matrix(self, name: str, values: Array) -> list[str]:
        """The equations of a matrix. One too wide for the page comes in blocks of columns."""
        width, count = max(_ROW // (self.digits + 8), 1), values.shape[1]
        equations = []
        for at in range(0, count, width):
            block = values[:, at : at + width]
            rows = " \\\\\n    ".join(" & ".join(_number(v, self.digits) for v in r) for r in block)
            part = f"_{{:,\\,{at + 1}:{at + block.shape[1]}}}" * (count > width)
            head = rf"{name}{part} &= \left[\begin{{array}}{{{'r' * block.shape[1]}}}"
            equations.append(f"{head}\n    {rows}\n  \\end{{array}}\\right]")
        return equations


def _aligned(equations: list[str]) -> str:
    body = " \\\\\n  ".join(equations)
    text = f"\\begin{{align*}}\n  {body}.\n\\end{{align*}}"
    # A block that is longer than half a page may be broken.
    return f"{{\\allowdisplaybreaks{text}}}%" if body.count("\n") > 20 else text


def _typeset(text: str) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)


def _number(value: float, digits: int = ALL_DIGITS) -> str:
    return _typeset(numbers(value, digits))


def _signed(value: float, digits: int = ALL_DIGITS) -> str:
    return ("- " if value < 0 else "+ ") + _number(abs(value), digits)


def _symbol(name: str) -> str:
    """``x1`` as x₁, ``v_out`` with a subscript, ``theta`` as the letter.

    It is empty for a name that plain LaTeX has no letters for, or that would read as a number.
    """

    def part(text: str) -> str:
        if text in _GREEK:
            return "\\" + text
        return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"

    head, *tail = re.findall(r"[A-Za-z]+|\d+", word := ascii_name(name, escapes=True)) or ["0"]
    if "\\" in word or head.isdigit():
        return ""
    return part(head) + ("_{" + ",".join(map(part, tail)) + "}" if tail else "")
