"""What every language's file says, and users' names made harmless."""

import re
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.report import at_least, at_most
from ..._base.text import spell_out
from ..._laws.guard import GuardedController
from ..._laws.step.bound import guard_caveat
from ..._laws.step.firmware import as_fallback
from ..._systems.shapes import counted
from ..._systems.wiring import wiring_rows

# What every export of a design in continuous time says.
NOT_SAMPLED = (
    "The proof is for a feedback that acts at all times. Nothing is claimed once it is sampled, "
    "as it is in any digital controller. For that, give the plant dt and sampled=True, and design "
    "again."
)


def ascii_name(name: str, escapes: bool = False) -> str:
    """A name with Greek letters spelt out and accents dropped. Nothing that is left can end a
    comment or a string, or start a trigraph. Other letters become underscores, or `escapes`."""
    letters = []
    for character in unicodedata.normalize("NFKD", name):
        if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
            word = greek[2].lower().replace("lamda", "lambda")
            letters.append(word.title() if greek[1] == "CAPITAL" else word)
        elif escapes and character.isalpha():
            letters.append(character.encode("ascii", "backslashreplace").decode())
        elif not unicodedata.combining(character):
            letters.append(re.sub(r"[^A-Za-z0-9 _.,()\[\]+-]", "_", character))
    return "".join(letters)


def distinct(words: list[str]) -> list[str]:
    """The words, with a number added where one repeats."""
    result: list[str] = []
    for word in words:
        candidates = (word, *(f"{word}_{k}" for k in range(2, len(words) + 2)))
        result.append(next(each for each in candidates if each not in result))
    return result


def scope(design: Any, name: Callable[[str], str], number: Callable[[float], str]) -> str:
    """The plants that a claim covers, in words that suit code and LaTeX alike."""
    claim, spec = design._claim, design.plant.uncertainty
    if not spec:
        return f"{claim.time.model}, taken as exact"
    spans = spec._confirmed_ranges.items()
    ranges = [f"{name(k)} from {number(a)} to {number(b)}" for k, (a, b) in spans]
    hull = f"any plant in the hull of {len(spec.vertices)} vertices"
    words = [hull + f" (made to cover {', '.join(ranges)})" * bool(ranges)] * bool(spec.vertices)
    words = ranges if design._certificate.has_cells and spec._source else words
    if spec.relative:
        words.append(f"a relative error of {number(spec.relative)} in each entry")
        words[-1] += " of the fitted model" * bool(spec.data)
    if any(spec.error):
        cx, cu = map(number, spec.error)
        words.append(f"an error of {cx} times the state's norm plus {cu} times the input's")
    words += ["the bounded disturbance"] * bool(spec.disturbance.size)
    model = spec.data.words(name, number) if spec.data else claim.time.model
    return model + ", with " * bool(words) + "; ".join(words)


@dataclass(frozen=True)
class Header:
    """The opening comment: what the code is, what is proved of it, and its signals."""

    design: Any
    # The guard whose law the code applies, if it is not the proved law itself.
    applied: GuardedController | None
    has_filter: bool
    saturate: bool
    # What the test in single precision found.
    finding: str | None
    fallback: Any

    def lines(self, index: Callable[[str, int], str]) -> list[str]:
        """The comment's lines. `index` writes an entry of a vector in the language."""
        plant = self.design.plant
        lines = [
            line
            for text in filter(
                None, [self._what(), self._claim(), self._use(), self._step(), self.finding]
            )
            for line in (
                *textwrap.wrap(text, 92, break_long_words=False, break_on_hyphens=False),
                "",
            )
        ]
        count = plant._own if self._is_wired else plant.n
        for letter, *columns in (
            ("x", plant.state_names[:count], plant.x_eq, plant.x_min, plant.x_max),
            ("u", plant.input_names, plant.u_eq, plant.u_min, plant.u_max),
        ):
            for i, (name, centre, low, high) in enumerate(zip(*columns)):
                limits = f", from {centre + low:.10g} to {centre + high:.10g}"
                limits = limits if np.isfinite([low, high]).any() else ""
                rest = f"{centre:.10g} at rest{limits}"
                lines.append(f"{index(letter, i)}: {ascii_name(name, escapes=True)}, {rest}")
        for label, text in wiring_rows(plant):
            words = " ".join(text.replace("±", "+-").replace("≤", "<=").split())
            safe = re.sub(r"[^ -~]|[?\\\\\"']|(?<=/)\*|(?<=\*)/", "_", spell_out(words))
            lines += textwrap.wrap(f"{label}: {safe}", 92)
        return lines

    @property
    def _is_wired(self) -> bool:
        return bool(self.design._claim.loop.is_wired)

    def _step(self) -> str:
        plant = self.design.plant
        if plant._is_flow:
            return ""
        fallback = as_fallback(self.fallback, plant)
        other = {"law": "the proved law, clipped", "hold": "the last input"}.get(
            fallback if isinstance(fallback, str) else "", ""
        ) or f"the safe input {(fallback + plant.u_eq).tolist()}"
        text = "Call init once, and then step once a period with the readings y. "
        if delay := plant.wiring.delay:
            text += (
                f"Apply its inputs {counted(delay, 'period')} later, and until then the output "
                "that init leaves in the memory: the proof counts on both. "
            )
        bad = "holds the last input" if isinstance(fallback, str) else "does the same"
        return text + (
            f"Outside the region, as far as it can tell, step says so and applies {other}. On a "
            f"reading that is not finite it {bad}. It tests for NaN, so do not build it with "
            "-ffast-math or the like."
        )

    def _what(self) -> str:
        law, dt = "A rational state feedback", self.design.plant.dt
        law = "A linear controller with memory" if self._is_wired else law
        if self.applied:
            words = spell_out(self.applied._words().replace("·", " "))
            law = f"A state feedback by {words}, under a guard"
        return (
            f"{law}, exported by sosdesign."
            + f" Call it once every {dt!r} units of time." * bool(dt)
        )

    def _claim(self) -> str:
        design, plant = self.design, self.design.plant
        plants = scope(design, lambda name: ascii_name(name, escapes=True), repr)
        if self._is_wired:
            rows = design._promises(lambda name: ascii_name(name, escapes=True))
            text = " ".join(text for _, text in rows).replace("±", "+-")
            return (
                f"{text} This is proved in exact arithmetic, for {plants}, wired as listed below."
            )
        bounded = bool(np.isfinite(design.gamma))
        region = f"V <= gamma = {float(design.gamma)!r}" if bounded else "the whole space"
        V = design._V.formula.format(x="d")
        fall = f"by more than {at_most(design.decay)} of itself " if design.decay else ""
        end = "until x = x_eq"
        if design.floor:
            end = f"unless it lands at or below its floor, {at_least(design.floor)}"
        fall = f"V falls {fall}at every step {end}"
        if plant._is_flow:
            end = f"until V is below its floor, {at_least(design.floor)}" if design.floor else end
            fall = f"dV/dt < {f'-{at_most(design.decay)} V' if design.decay else 0} {end}"
        text = (
            f"Region: {region}, where V is {V} and d = x - x_eq. There the inputs "
            f"and states keep their limits, and {fall}."
        )
        if design._cost is not None:
            total = "integral" if plant._is_flow else "sum"
            text += f" The {total} of the cost is at most {at_least(design._cost_scale)} V"
            text += design._cost_end + "."
        text += f" This is proved in exact arithmetic, for {plants}."
        text += " Outside the region nothing is claimed." * bounded
        return text + f" {NOT_SAMPLED}" * plant._is_flow

    def _use(self) -> str:
        if self._is_wired:
            return ""
        clipped = self.saturate or self.applied
        text = (
            "The inputs are clipped to their limits."
            if clipped
            else "The law's inputs are not clipped."
        )
        if self.has_filter:
            text += (
                " The guard takes any proposed inputs, clips them, and inside the region changes "
                "them as little as the claim needs. Outside, it refuses inputs that raise V for "
                "as long as the proved law lowers it. It tests for NaN, so do not build it with "
                "-ffast-math or the like. "
            ) + guard_caveat(self.design._claim)
        return " ".join([text.strip(), *(each.usage() for each in self.design.plant._transforms)])
