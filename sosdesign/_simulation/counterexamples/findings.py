"""What a search for counterexamples found."""

from dataclasses import dataclass

from ..._base.arrays import Array
from ..._base.report import Report, Rows, numbers


@dataclass(frozen=True, repr=False, eq=False)
class WorstCase(Report):
    """The highest value found of a quantity that must stay below a bound.

    Attributes
    ----------
    what : str
        The quantity, such as ``"V(x⁺)/V(x)"``.
    value, bound : float
    state : ndarray
        Where the value was found, in deviations from the operating point.
    ok : bool
        Whether the bound holds there.
    detail : str
        What else is known of that state, such as the input, the worst plant and the disturbance.
    weights : ndarray or None
        The worst plant, as a weight for each of ``plant.uncertainty.vertices``.
    parameters : dict or None
        For a plant with ranges, the worst values of its parameters, in place of `weights`.
    disturbance : ndarray or None
        The worst w.
    next_state : ndarray or None
        x⁺ under that plant, with its errors and that disturbance.
    """

    what: str
    value: float
    bound: float
    state: Array
    ok: bool
    detail: str = ""
    weights: Array | None = None
    parameters: dict[str, float] | None = None
    disturbance: Array | None = None
    next_state: Array | None = None

    def __bool__(self) -> bool:
        return self.ok

    def _title(self) -> str:
        return "Worst case"

    def _rows(self) -> Rows:
        # Enough digits to tell the value from its bound.
        differ = (d for d in range(5, 14) if numbers(self.value, d) != numbers(self.bound, d))
        value = numbers(self.value, min(next(differ, 12) + 1, 13))
        text = f"{self.what} reaches {value} (bound {numbers(self.bound, 10)})"
        text += f"\nat x = {numbers(self.state, 6)}" + (f", {self.detail}" if self.detail else "")
        return [("ok" if self.ok else "FAILS", text)]


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Report):
    """The result of `validate`. It is truthy only if no counterexample was found.

    Attributes
    ----------
    decrease : WorstCase
        The worst change of V.
    input, box : WorstCase or None
        The input and the state that come nearest to a limit, or go furthest past it, as shares of
        that limit. With no input limits `input` is the largest |u|; with no box `box` is None.
    samples : int
        How many states were tried.
    cost : WorstCase or None
        For a design with a cost, where V falls least for the cost of the step.
    constraint, rate : WorstCase or None
        The same for constraints, and for a rate limit.
    runs : WorstCase or None
        For a wired loop: the nearest that the deployed controller came to a limit, in runs from the
        edge of the starts, through steps and moves of the set point. It also fails if the status
        was ever "outside", or if a run had not settled when the design says it has.
    """

    decrease: WorstCase
    input: WorstCase | None = None
    box: WorstCase | None = None
    samples: int = 0
    cost: WorstCase | None = None
    constraint: WorstCase | None = None
    rate: WorstCase | None = None
    runs: WorstCase | None = None

    @property
    def ok(self) -> bool:
        """Whether every condition held at every state tried. This is evidence, not a proof."""
        return self.counterexample is None

    @property
    def counterexample(self) -> Array | None:
        """A state of the region at which a condition fails, or None."""
        return next((case.state for _, case in self._cases() if not case.ok), None)

    def __bool__(self) -> bool:
        return self.ok

    def _cases(self) -> list[tuple[str, WorstCase]]:
        cases = {"decrease": self.decrease, "cost": self.cost, "inputs": self.input}
        cases |= {"state box": self.box, "constraints": self.constraint, "rates": self.rate}
        cases["runs"] = self.runs
        return [(label, case) for label, case in cases.items() if case is not None]

    def _title(self) -> str:
        verdict = "no counterexample" if self.ok else "FAILED, a counterexample"
        return f"Validation: {verdict} among {self.samples:,} states"

    def _rows(self) -> Rows:
        return [(label, *case._rows()[0]) for label, case in self._cases()]
