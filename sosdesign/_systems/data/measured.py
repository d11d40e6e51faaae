"""A record's enclosure as part of a plant's uncertainty: its check, its words and its file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from textwrap import fill
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_array, frozen
from ..._base.errors import InputError, UnsupportedError, VerificationError
from ..._base.records import fields
from ..._base.report import Rows, at_most
from ..._proof.dynamics.data import (
    MAX_COEFFICIENTS,
    MAX_TERMS,
    DataEnclosure,
    Evidence,
    confirm,
    errors_of,
)
from ..._proof.dynamics.expression import size_of
from ..shapes import counted
from .terms import Terms

_KEYS = ("terms", "noise", "state_noise", "rough", "centre", "basis", "radii")
_WIDTH = 84
# The kept samples times the symbols of the terms. The largest records need a fraction of it.
_MOST_WORK = 10_000_000


class _Unconfirmed(InputError, VerificationError):
    """In a design's file, an enclosure that its samples do not confirm is a false claim."""


@dataclass(frozen=True, eq=False)
class Measured(DataEnclosure):
    """The enclosure, with what is known of it beside the proof. A file keeps none of that."""

    # The terms with the plant's names and operating point.
    named: Terms = field(repr=False)
    # What to excite more, and the minimax fit to the whole record.
    advice: str = ""
    fit: Any = field(default=None, repr=False)

    def check(self, plant: Any, spec: Any) -> None:
        """Refuse a plant that this is not the enclosure of."""
        for name, is_given in (
            ("vertices", spec.vertices),
            ("sampled=True", spec.sampled),
            ("continuous model", plant.continuous_time or plant._is_flow),
        ):
            if is_given:
                raise UnsupportedError(
                    f"A plant from data takes no {name}: its record is of one discrete model."
                )
        if (plant._own, plant.m) != (self.named.n, len(self.named.point) - self.named.n):
            raise InputError("The plant has other states or inputs than its data.")
        try:
            errors_of(self, plant, *plant._table)
            if self.evidence is not None:
                confirm(self, plant)
        except VerificationError as error:
            raise _Unconfirmed(str(error)) from None

    def scaled(self, share: float) -> "Measured":
        """A share of the set, which no record bears out."""
        centre = self.centre.copy()
        centre[:, len(self.terms) :] *= share
        return replace(self, centre=centre, radii=share * self.radii, evidence=None)

    def words(self, name: Callable[[str], str] = str, number: Any = at_most) -> str:
        """The models that a claim covers, with all that it assumes of them."""
        if self.evidence is None:
            return "a set of models that no samples confirm"

        def bound(values: Array) -> str:
            texts = [number(value) for value in values.tolist()]
            return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"

        terms = self.named._replace(names=tuple(map(name, self.named.names)), entries=None)
        model = f"{terms.kind} model" if terms.kind else "model in the terms "
        model += "" if terms.kind else ", ".join(terms.labels).replace("^", "**")
        rest = "plus a constant" if self.rough else "at rest at the operating point"
        noises = [
            f"no {what} is off by more than {bound(values)}"
            for what, values, is_stated in (
                ("next state", self.noise, self.noise.any() or not self.state_noise.any()),
                ("measured state", self.state_noise, self.state_noise.any()),
            )
            if is_stated
        ]
        model += " " if terms.kind else ", "
        return f"every {model}{rest} that could have made the record if {' and '.join(noises)}"

    def rows(self, rows: list[tuple[str, str]]) -> Rows:
        """The rows of an uncertainty's print, with what is known of the record."""
        if self.fit is not None:
            count, share = len(self.fit.residuals), 100 * self.fit.shares.max()
            fit = f"{counted(count, 'sample')}, and the best fit needs {share:.3g}% of that noise."
            rows = [*rows, ("record", f"{fit} {self.advice}")]
        return [(label, fill(text, _WIDTH)) for label, text in rows]

    def to_dict(self) -> dict[str, Any]:
        """The enclosure and its evidence as JSON's types, to the bit."""
        parts = {key: getattr(self, key) for key in _KEYS}
        parts |= self.evidence._asdict() if self.evidence else {}
        return {key: np.asarray(value).tolist() for key, value in parts.items()}


def measured_from_dict(data: Any, plant: Any) -> Measured:
    """The inverse of `to_dict`, for a plant with no uncertainty yet."""
    keys = (*_KEYS, *Evidence._fields)
    parts, own = dict(zip(keys, fields(data, "data", *keys))), plant._own
    terms, rough = parts.pop("terms"), parts.pop("rough")
    if not (isinstance(terms, list) and terms and all(isinstance(t, str) for t in terms)):
        raise InputError("The data's terms must be a list of strings.")
    if not isinstance(rough, bool):
        raise InputError("The data's rough must be true or false.")
    count, size = len(terms), len(terms) + rough
    if count > MAX_TERMS or own * count > MAX_COEFFICIENTS:
        raise InputError(
            f"The data is past the limit of {MAX_TERMS} terms, or {MAX_COEFFICIENTS} coefficients."
        )
    arrays = {key: frozen(as_array(value, f"The data's {key}")) for key, value in parts.items()}
    picks, kept = arrays["picks"], len(np.atleast_1d(arrays["samples"]))
    shapes = [(own,), (own,), (own, size), (count, count), (own, size), (kept, 2 * own + plant.m)]
    for (key, array), shape in zip(arrays.items(), [*shapes, *[(own, 2, size, size)] * 2]):
        if array.shape != shape:
            raise InputError(f"The data's {key} must be {'×'.join(map(str, shape))}.")
    if not np.array_equal(np.unique(picks), np.arange(kept)):
        raise InputError("The data's picks must number its samples from 0, and use each of them.")
    evidence = Evidence(arrays["samples"], frozen(picks.astype(int)), arrays["weights"])
    point = np.r_[plant.x_eq[:own], plant.u_eq]
    named = Terms(tuple(terms), own, point, (*plant.state_names[:own], *plant.input_names))
    if kept * sum(map(size_of, named.trees)) > _MOST_WORK:
        raise InputError(
            "The data's samples and terms are past the limit on the work of the check."
        )
    rest: dict[str, Any] = {key: array for key, array in arrays.items() if key in _KEYS}
    return Measured(named.texts, rough=rough, evidence=evidence, named=named, **rest)
