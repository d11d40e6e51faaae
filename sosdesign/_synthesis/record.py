"""What a search reports, the record of its best proof, the clock, and the display.

A search is a generator. It yields events, and `run` alone passes them on and stops it.
"""

import sys
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.arrays import as_number
from .._base.errors import InputError, SolverError
from .._geometry.sublevel import log_size, volume_of
from .._proof.check import Proof

# The line on a terminal appears only once work has taken this long, and is redrawn this often.
_QUIET_SECONDS, _REDRAW_SECONDS = 0.5, 0.1
# A search with nothing to show goes on this long past its limit.
_GRACE_SECONDS = 1.0
# The latest proofs of all stages are kept, in case the search is cut short before it offers one.
_PROOFS_KEPT = 32


class Stage(NamedTuple):
    """The search turns to something else."""

    name: str


class Note(NamedTuple):
    """Something that the user should know. It replaces the last note on its topic."""

    topic: str
    text: str


class Solve(NamedTuple):
    """A solve has ended: in a breakdown, or with a claim of success that the check refused."""

    breakdown: SolverError | None = None
    refused: bool = False
    # A guess that needed no solver, and which the clock does not stop.
    is_free: bool = False
    # What it proved, whether or not that answers the task.
    proof: Proof | None = None


@dataclass(frozen=True, eq=False)
class Offer:
    """A checked proof and the task that it answers. A `final` one replaces the best.

    `polish` is a search for a better law on the same region. A region of attraction has no task,
    and brings its own `result`.
    """

    proof: Proof
    task: Any
    log_size: float
    polish: Callable[[], Any] | None = None
    final: bool = False
    result: Any = None

    @classmethod
    def of(cls, proof: Proof, task: Any, polish: Any = None, final: bool = False) -> "Offer":
        """An offer with its region measured."""
        return cls(proof, task, log_size(proof.claim.V, proof.claim.gamma), polish, final)

    @property
    def merit(self) -> tuple[float, ...]:
        """A lower bound on the cost comes first, then a faster decay, then a larger region."""
        bound = self.task.mean_bound(self.proof.claim) if self.task else np.inf
        return -bound, self.proof.claim.decay, self.log_size


class Step(NamedTuple):
    """A region of a published algorithm, whose history is kept whether or not it grows."""

    offer: Offer


Result = TypeVar("Result")
Search = Generator[Stage | Note | Solve | Offer | Step, None, Result]


@dataclass
class Record:
    """The best proof so far, and what else a search has reported."""

    best: Offer | None = None
    history: list[Offer] = field(default_factory=list)
    steps: list[Offer] = field(default_factory=list)
    proofs: deque[Proof] = field(default_factory=lambda: deque(maxlen=_PROOFS_KEPT))
    notes: dict[str, str] = field(default_factory=dict)
    stage: str = "start"
    solves: int = 0
    answers: int = 0
    refused: bool = False
    breakdown: SolverError | None = None

    @property
    def has_whole_space(self) -> bool:
        """Whether the whole space is proved, and not by a linear law that does nothing."""
        if self.best is None or np.isfinite(self.best.log_size):
            return False
        return not self.best.task.method.is_linear or self.best.proof.claim.law.numerators.any()

    def take(self, event: Any) -> bool:
        """Keep what an event says, and tell whether it brought a better proof."""
        if isinstance(event, Stage):
            self.stage = event.name
        elif isinstance(event, Step):
            self.steps.append(event.offer)
        elif isinstance(event, Note):
            self.notes[event.topic] = event.text
        elif isinstance(event, Solve):
            self.proofs.extend(filter(None, [event.proof]))
            if event.is_free:
                return False
            self.solves, self.answers = self.solves + 1, self.answers + (event.breakdown is None)
            self.refused |= event.refused
            self.breakdown = event.breakdown or self.breakdown
        elif self.best is None or event.final or event.merit >= self.best.merit:
            if self.best and np.array_equal(self.best.proof.claim.V.P, event.proof.claim.V.P):
                self.history.pop()
            self.best = event
            self.history.append(event)
            return True
        return False


class Clock:
    """The time since a search began, and its limit."""

    def __init__(self, limit: float | None = None) -> None:
        self.started, self.limit = perf_counter(), np.inf if limit is None else limit

    @property
    def seconds(self) -> float:
        """The time so far."""
        return perf_counter() - self.started

    def left(self, record: Record) -> float:
        """The seconds that remain."""
        return self.limit - self.seconds + _GRACE_SECONDS * (record.best is None)


class Display:
    """Progress on a terminal, on standard error, or to a function."""

    def __init__(self, progress: Any = False) -> None:
        self._callback = progress if callable(progress) else None
        self._terminal = progress is None and sys.stderr is not None and sys.stderr.isatty()
        self._lines, self._drawn = progress is True, 0.0

    def show(self, record: Record, seconds: float, improved: bool) -> None:
        """Show where the search stands, if that is due."""
        due = self._terminal and seconds > max(_QUIET_SECONDS, self._drawn + _REDRAW_SECONDS)
        if not (due or self._callback or (self._lines and improved)):
            return
        best = record.best
        volume = 0.0 if best is None else volume_of(best.log_size, best.proof.claim.plant.n)
        line = f"step {record.solves} ({record.stage}): volume {volume:.5g}, {seconds:.1f} s"
        if self._callback:
            self._callback(record.stage, volume, seconds)
        elif due:
            self._drawn = seconds
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        """Clear the line on the terminal."""
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def run(search: Search[Any], record: Record, clock: Clock, display: Display) -> bool:
    """Feed a search's events to the record and the display. False means that the time ran out."""
    is_late = False
    for event in search:
        improved = record.take(event)
        if improved or isinstance(event, Solve):
            display.show(record, clock.seconds, improved)
        # A proof comes just after its solve, and is waited for.
        if is_late and not isinstance(event, Note | Step):
            return False
        is_late = is_late or (
            isinstance(event, Solve) and not event.is_free and clock.left(record) <= 0
        )
    return not is_late


def run_to_end(
    search: Search[Any], record: Record, clock: Clock, progress: Any
) -> tuple[str, bool]:
    """Run a user's search. Return what cut it short, if anything, and whether that was Ctrl-C."""
    display = Display(progress)
    try:
        with np.errstate(all="ignore"):
            return "" if run(search, record, clock, display) else "Stopped at the time limit", False
    except KeyboardInterrupt:
        return "Interrupted", True
    except (np.linalg.LinAlgError, OverflowError) as error:
        record.breakdown = SolverError(f"The plant's numbers are beyond floating point: {error}.")
        record.answers = 0
        return str(record.breakdown).removesuffix("."), False
    finally:
        display.close()


def as_clock(time_limit: Any, progress: Any) -> Clock:
    """The clock of a search, once its options are checked."""
    if time_limit is not None:
        time_limit = as_number(time_limit, "time_limit", positive=True, infinite=True)
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError("progress must be True, False, None or a function.")
    return Clock(time_limit)


def aside(
    search: Search[Any], record: Record, *, until_proved: bool = False
) -> Search[Offer | None]:
    """Run a search with a record of its own, and return its best. Only its solves are passed on."""
    for event in search:
        record.take(event)
        if isinstance(event, Solve):
            yield event
        if until_proved and record.best is not None:
            break
    return record.best
