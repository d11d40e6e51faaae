"""A requirement is kept or refused by name, and never dropped."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sosdesign as sd
from sosdesign._proof.requirements import Requirement

PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
exec(re.search(r"^```py\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1], EXAMPLE := {})
# Together the inputs hold x⁺ = 2x + u₁ + u₂ up to |x| = 2, and with u₁ + u₂ ≤ 1 only down to −1.
MATRICES = 2, [1, 1], 0


class Unknown(Requirement):
    name = "moon phase"


class Demanding(sd.BilinearSystem):
    @property
    def _requirements(self):
        return (*super()._requirements, Unknown())


@pytest.mark.parametrize("method", ["auto", "sos", "matrix", "vatani", "lmi"])
def test_the_manuals_example_is_kept_or_refused_under_every_method(method):
    plant = EXAMPLE["Supplied"](*MATRICES, u_max=1)
    if method == "lmi":
        with pytest.raises(sd.UnsupportedError, match="LMI.*shared supply"):
            sd.synthesize(plant, P=1, method=method)
        return
    design = sd.synthesize(plant, P=1, method=method)
    x = np.linspace(-1, 1, 201)[:, None] * design.gamma**0.5
    assert 0.99 < design.gamma < 1 and design.controller(x).sum(axis=1).max() <= 1


@pytest.mark.parametrize("method", ["sos", "lmi"])
def test_each_proof_refuses_what_it_does_not_know(method):
    design = sd.synthesize(sd.BilinearSystem(*MATRICES, u_max=1), P=1, method=method)
    assert design.verify()
    for plant in (Demanding(*MATRICES, u_max=1), EXAMPLE["Supplied"](*MATRICES, u_max=1)):
        with pytest.raises(sd.VerificationError, match="moon phase|supply"):
            replace(design, plant=plant).verify()
    with pytest.raises(sd.UnsupportedError, match="moon phase"):
        sd.synthesize(Demanding(*MATRICES, u_max=1), method=method)


def test_everything_else_refuses_what_it_does_not_know(tmp_path):
    design = sd.minimize_cost(EXAMPLE["Supplied"](*MATRICES, u_max=1), [0.5])
    assert design.verify() and isinstance(design.controller, sd.RationalController)
    uses = [
        lambda: design.guard([1, 1]),
        lambda: sd.validate(design),
        lambda: design.save(tmp_path / "d"),
    ]
    uses += [lambda to=to: sd.export(design, to) for to in ("c", "python", "matlab", "latex")]
    for use in uses:
        with pytest.raises(
            sd.UnsupportedError, match="cannot handle the requirement 'shared supply'"
        ):
            use()
