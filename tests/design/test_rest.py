"""A plant must rest at its operating point, by whatever door it comes in."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sosdesign as sd

SINE = Path(__file__).with_name("saved") / "v2" / "sine.json"
LIMITS = {"input_names": ["u"], "u_max": 1, "x_max": 1}


def cubic(constant, **options):
    return sd.NonlinearSystem([f"0.5*x1 + 0.1*x1^3 + u1 + {constant}"], **LIMITS | options)


@pytest.mark.parametrize("constant", ["50", "1e-6", "1e-30", "cos(x1)"])
def test_equations_that_do_not_balance_are_refused(constant):
    with pytest.raises(sd.InputError, match="does not rest.*equation of x1"):
        cubic(constant)


def test_rounding_is_taken_off():
    assert cubic("0.1 + 0.2 - 0.3").step([0], [0]) == 0


def test_large_terms_that_cancel_cannot_pass_a_push_off_as_their_rounding():
    with pytest.raises(sd.Error):
        sd.synthesize(cubic("1e14 + 0.25 - 1e14"), P=1)


@pytest.mark.parametrize("key", ["equations", "u_eq", "x_eq"])
def test_an_edited_file_is_refused(key, tmp_path):
    data, path = json.loads(SINE.read_text()), tmp_path / "design.json"
    assert sd.load_design(SINE).verify()
    plant = data["plant"]
    if key == "equations":
        plant[key][-1] += " + 100"
    else:
        plant |= {"x_eq": [0] * len(plant["equations"]), "u_eq": [0]}
        plant[key] = [0.19] * len(plant[key])
    path.write_text(json.dumps(data))
    with pytest.raises(sd.VerificationError, match="does not rest"):
        sd.load_design(path)


def test_a_vertex_keeps_its_push_as_an_offset():
    # 0.2 = 0.2/2 + 0.2³/10 + 0.0992, so this vertex rests at 0.2, and leaves 0 by 0.0992.
    other = cubic(0.0992, x_eq=0.2)
    plant = sd.uncertain(cubic(0), vertices=[other])
    assert plant.uncertainty.offsets[0] == pytest.approx([0.0992])
    with pytest.raises(sd.InputError, match="does not rest"):
        replace(plant, uncertainty=replace(plant.uncertainty, offsets=np.zeros((2, 1))))
    with pytest.raises(sd.InputError, match="does not rest"):
        sd.synthesize(plant.uncertainty.vertices[0])


def test_the_check_itself_bounds_what_is_taken_off():
    design = sd.synthesize(cubic(0), P=1)
    pushed = design.plant._as_vertex(equations=[design.plant.equations[0] + " + 50"])
    with pytest.raises(sd.VerificationError, match="does not rest"):
        replace(design, plant=pushed).verify()
