"""The result of `region_of_attraction`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from textwrap import fill
from typing import Any

import numpy as np
from flint import fmpq_mpoly
from sympy import Float
from sympy.printing.str import StrPrinter

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import InputError, VerificationError
from .._base.exact import rational
from .._base.files import PathLike
from .._base.report import Report, Rows, at_most, numbers
from .._geometry.sublevel import Sublevel, volume_of
from .._poly import to_floats
from .._proof.certificate import Certificate as Squares
from .._proof.check import Proof
from .._proof.verified import Verified
from .._simulation import Validation
from .._simulation.counterexamples.validation import validate_open_loop
from .._synthesis.record import Offer, Search
from ..sos import Certificate
from .dynamics import Candidate, read
from .frames import as_lyapunov, sublevel_of, volume
from .identities import identities_of
from .level import Level, largest_level
from .system import OpenLoop

_DIGITS = (5, 7, 9, 11, 13, 17)
# What fits one screen: the letters of V, and the width of a line.
_MOST_LETTERS, _WIDTH = 900, 84


@dataclass(frozen=True, repr=False, eq=False)
class RegionOfAttraction(Report, Verified):
    """A set V(x) ≤ γ in which V falls at every x ≠ 0, so that each trajectory stays and tends to 0.

    Attributes
    ----------
    V : sympy expression
    gamma : float
        The proved level. It is ``inf`` for the whole space.
    ceiling : float
        V at `witness`: no higher level is valid for this V. It is ``inf`` if no witness was
        found. The true region of attraction may be larger than any sublevel set of V.
    witness : ndarray or None
        A state at which V does not fall, checked exactly, or at which the state box ends.
    volume : float
        The set's length, area or volume. Unless V is quadratic, it comes from quadrature.
    f, x : tuple of sympy expressions
        The system that the proof is about.
    discrete : bool
    x_min, x_max : ndarray
        The state box that holds the set, with ±inf where there is no limit.
    notes : tuple of str
        What cut the search short, if anything did.
    ranges : dict
        The least and the most of each parameter, by name. The proof is for all values between.

    Notes
    -----
    Past three states, the quadrature is random sampling of rays. A copy with changed fields is
    checked again, and prints "NOT PROVED" if it fails.
    """

    V: Any
    gamma: float
    ceiling: float
    witness: Array | None
    volume: float
    f: tuple[Any, ...]
    x: tuple[Any, ...]
    discrete: bool
    x_min: Array
    x_max: Array
    _certificates: Sequence[Squares]
    notes: tuple[str, ...] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The law of the design that gave it, if one did. Its input does nothing.
    _law: Any = None

    @property
    def certificate(self) -> Certificate:
        """The polynomial identities of the proof: that of V, and then those of its fall."""
        if not all(each.squares for each in self._certificates):
            raise InputError("This proof is by matrix inequalities, and has no identities.")
        return identities_of(self._proofs(), self.x)

    def verify(self) -> bool:
        """Rebuild every condition from `f`, `V`, `gamma` and the state box, and check it exactly.

        It needs no solver. It returns True, or raises `VerificationError`.
        """
        for proof in self._proofs():
            proof.check()
        return True

    def contains(self, states: Any) -> Any:
        """Whether V(x) ≤ γ, in floats, for one state or for an array with a state in each row."""
        points = as_array(states, "states")
        if points.ndim > 2 or np.atleast_1d(points).shape[-1] != len(self.x):
            raise InputError(
                f"states is {shape_text(points)}, but a state has {len(self.x)} entries."
            )
        with np.errstate(all="ignore"):
            values = to_floats(readings_of(self.V, self.x)[0])(points)
        inside = (values <= self.gamma) | (self.gamma == np.inf)
        return inside if points.ndim == 2 else bool(inside[0])

    def plot(self, states: Any = None, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw the region, the states where V does not fall, the witness and some trajectories.

        Parameters
        ----------
        states : pair of symbols or of indices, optional
            The plane of the slice, on which the other states are zero. By default the first two.
        ax : matplotlib Axes, optional
        path : str or Path, optional
            A .png, .svg or .pdf file to write.

        Returns
        -------
        matplotlib Axes
        """
        from .. import plot_region

        return plot_region(self, states=states, view="slice", ax=ax, path=path)

    @property
    def _system(self) -> OpenLoop:
        is_designed = self._law is not None or bool(self.ranges)
        box = self.x_min, self.x_max
        return OpenLoop(self.f, self.x, self.discrete, *box, self.ranges, is_designed)

    def _proofs(self) -> list[Proof]:
        if not (self.gamma > 0 and len(self.f) == len(self.x) and self._certificates):
            raise VerificationError("The certificate does not match the system, V and gamma.")
        try:
            claims = self._system.claims(readings_of(self.V, self.x), float(self.gamma), self._law)
        except InputError as error:
            raise VerificationError(str(error)) from None
        own = self._certificates
        return [Proof(claim, own[k % len(own)]) for k, claim in enumerate(claims)]

    def _sublevel(self, level: Any) -> Sublevel:
        try:
            return sublevel_of(readings_of(self.V, self.x)[0], rational(level))
        except np.linalg.LinAlgError:
            raise InputError("V is not positive definite.") from None

    def _validate(self, samples: int, seed: int) -> Validation:
        system, V = self._system, readings_of(self.V, self.x)[0]
        whole = self.gamma == np.inf
        level = Candidate(system.dynamics(), V).natural_level if whole else rational(self.gamma)
        region = as_lyapunov(V), self.gamma, self._sublevel(level)
        return validate_open_loop(system.plants[0], *region, samples, seed)

    def _title(self) -> str:
        return f"Region of attraction: {'NOT PROVED' if self._fault else 'proved'}"

    def _rows(self) -> Rows:
        rows = self._V_rows()
        rows += [("gamma", "inf: the whole space" if self.gamma == np.inf else at_most(self.gamma))]
        spans = (f"{name} in {numbers(span)}" for name, span in self.ranges.items())
        rows += [("for", fill("; ".join(spans), _WIDTH))] * bool(self.ranges)
        if self._fault:
            return [*rows, ("cause", fill(self._fault, _WIDTH))]
        if self.gamma == np.inf:
            return rows
        ceiling = "none found"
        if (x := self.witness) is not None:
            share = np.floor(1e4 * self.gamma / self.ceiling + 0.01) / 100
            on_box = ((x <= self.x_min) | (x >= self.x_max)).any()
            ceiling = f"{numbers(self.ceiling, 6)}, at x = {numbers(x)}"
            ceiling += ", where the state box ends" * bool(on_box) + f" (gamma is {share}% of it)"
        return [
            *rows,
            ("ceiling", ceiling),
            ("volume", numbers(self.volume)),
            *(("note", fill(n, _WIDTH)) for n in self.notes),
        ]

    def _V_rows(self) -> list[tuple[str, str]]:
        """V with the fewest digits that pass the exact check, or else rounded and said to be."""
        floats = self.V.atoms(Float) if hasattr(self.V, "atoms") else ()
        for digits in _DIGITS:
            if len(text := _Printer(digits).doprint(self.V)) > _MOST_LETTERS:
                break
            short = {c: Float(float(numbers(float(c), digits))) for c in floats}
            is_same = all(c == value for c, value in short.items())
            if self._fault or is_same or not replace(self, V=self.V.xreplace(short))._fault:
                return [("V", fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False))]
        text = _Printer(_DIGITS[0]).doprint(self.V)
        text = text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]} ..."
        note = "V is rounded or cut short here, and does not keep the claim. The field V is exact."
        return [("V", fill(text, _WIDTH, break_on_hyphens=False)), ("rounded", note)]


class _Printer(StrPrinter):
    """sympy's text, with each float to so many digits."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self._digits = digits

    def _print_Float(self, expr: Any) -> str:
        return numbers(float(expr), self._digits)


def prove_region(system: OpenLoop, V: Any, solver: str | None, least: float = 0.0) -> Search[None]:
    """Offer the largest proved region of this very V. It is the one way to a result."""
    readings, fields = readings_of(V, system.x), vars(system)

    def offer(proof: Proof, level: Level) -> Offer:
        gamma, ceiling, certificates = level
        size = np.inf if gamma == np.inf else volume(readings[0], rational(gamma))
        witness = None if ceiling.state is None else frozen(ceiling.state)
        own = (fields[key] for key in ("f", "x", "discrete", "x_min", "x_max"))
        region = RegionOfAttraction(V, gamma, ceiling.level, witness, size, *own, certificates)  # type: ignore[call-arg]
        vars(region)["_fault"] = None
        return Offer(proof, None, np.log(size / volume_of(0.0, len(system.x))), result=region)

    yield from largest_level(system, readings, solver, least, offer)


def readings_of(V: Any, x: Sequence[Any]) -> list[fmpq_mpoly]:
    """V with its floats read each way. A claim has no room for terms of degree 0 or 1."""
    readings = [each for (each,) in read([V], x)]
    lowest = min((sum(m) for each in readings for m in each.monoms()), default=1)
    if lowest == 0:
        raise InputError("V must be 0 at the origin. Subtract its value there.")
    if lowest == 1:
        raise InputError("V is not positive definite: its lowest terms must be of even degree.")
    return readings
