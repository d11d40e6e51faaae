"""The fewest digits to which a design's numbers can be rounded with its proof intact."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import VerificationError
from .._base.report import at_most
from .._laws.rational import RationalController
from .._proof.check import Proof
from .._proof.claim import Claim
from .._proof.loop import Loop

# With 17 digits, every float reads back as itself.
_DIGITS, ALL_DIGITS = (5, 7, 9, 11, 13), 17
# With more cells than this, each check takes too long for a print to try several.
_MOST_CELLS = 500


def shortest(design: Any, tried: tuple[int, ...] = _DIGITS) -> tuple[Claim, int]:
    """A rounded claim that has passed the exact check, and its digits."""
    claim = design._claim
    if len(design._certificate.arrays.get("cuts", ())) > _MOST_CELLS:
        tried = tried[-1:]
    for digits in tried:
        law, V = claim.law, claim.V
        names = {"state_names": law.state_names, "input_names": law.input_names}
        law = RationalController(
            law.exponents, *(rounded(a, digits) for a in (law.numerators, law.denominator)), **names
        )
        V = V.mapped(partial(rounded, digits=digits))
        # A rounded V may reach past the state box, unless its level gives way a little.
        for gamma in dict.fromkeys(
            (claim.gamma, float(at_most(claim.gamma * (1 - 10.0 ** (2 - digits)), digits)))
        ):
            if gamma == claim.gamma or np.isfinite([claim.plant.x_min, claim.plant.x_max]).any():
                try:
                    Proof(
                        short := replace(claim, loop=Loop(claim.plant, law), V=V, gamma=gamma),
                        design._certificate,
                    ).check()
                except VerificationError:
                    continue
                return short, digits
    return claim, ALL_DIGITS


def rounded(array: Array, digits: int) -> Array:
    """Each entry to so many significant digits."""
    return np.vectorize(lambda v: float(f"{v:.{digits}g}"))(array)
