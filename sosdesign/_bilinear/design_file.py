"""Designs to and from their JSON file. docs/files.md gives the format."""

from typing import Any

import numpy as np

from .._base.arrays import as_array, as_number, as_square, frozen
from .._base.errors import InputError
from .._base.files import PathLike, read_json, write_json
from .._base.records import check_header, fields
from .._gram import Square
from .._systems.files.problem import plant_from_dict, plant_to_dict
from .ceiling import Ceiling, confirmed
from .controller import RationalController, as_exponents
from .design import Design, Region
from .limits import MAX_DEGREE, MAX_ENTRIES, MAX_GRAM_SIDE, check_plant, check_work
from .proof import Certificate, Proof

FORMAT, VERSION = "sosdesign-design", 1
_KEYS = ("format", "version", "plant", "P", "gamma", "decay", "controller", "certificate")
_NO_REPORT: dict[str, Any] = {
    "ceiling": None,
    "ceiling_state": None,
    "method": "unknown",
    "seconds": 0.0,
    "notes": [],
    "history": [],
}


def save_design(design: Design, path: PathLike) -> None:
    """Write a design atomically."""
    controller, certificate = design.controller, design._certificate
    squares = {
        key: [{"basis": s.basis.tolist(), "gram": s.gram.tolist()} for s in group]
        for key, group in certificate.squares.items()
    }
    state = design.ceiling_state
    data = {
        "format": FORMAT,
        "version": VERSION,
        "plant": plant_to_dict(design.plant),
        **_region_to_dict(design),
        "decay": design.decay,
        "controller": {
            "exponents": controller.exponents.tolist(),
            "numerators": controller.numerators.tolist(),
            "denominator": controller.denominator.tolist(),
        },
        "report": {
            "ceiling": None if state is None else design.ceiling,
            "ceiling_state": None if state is None else state.tolist(),
            "method": design.method,
            "seconds": design.seconds,
            "notes": list(design.notes),
            "history": [_region_to_dict(region) for region in design.history[-MAX_ENTRIES:]],
        },
        "certificate": {
            "scaling": certificate.scaling.tolist(),
            "shift": certificate.shift,
            "step": certificate.step,
            "squares": squares,
        },
    }
    write_json(path, data)


def load_design(path: PathLike) -> Design:
    """Read a saved design, and check its proof again in exact arithmetic, with no solver.

    Raises
    ------
    InputError
        The file is malformed, past a size limit, or of a later format version.
    VerificationError
        The certificate does not prove the claim.
    """
    data = read_json(path)
    try:
        check_header(data, FORMAT, VERSION)
        _, _, *claim, report = fields(data, "The file", *_KEYS, optional={"report": {}})
        proof = _proof(*claim)
        ceiling, *rest = _report(report, proof.plant.n)
    except InputError as error:
        raise InputError(f"{path} is not a valid design. {error}") from None
    proof.check()
    try:
        # The report is outside the proof, so a ceiling is kept only if its state bears it out.
        ceiling = confirmed(proof.plant, proof.P, proof.decay, ceiling)
    except (np.linalg.LinAlgError, ValueError):
        ceiling = Ceiling(np.inf)
    return Design._of(proof, ceiling, *rest)


def _proof(plant: Any, P: Any, gamma: Any, decay: Any, controller: Any, certificate: Any) -> Proof:
    plant = plant_from_dict(plant)
    check_plant(plant)
    controller = RationalController(
        *fields(controller, "controller", "exponents", "numerators", "denominator"),
        state_names=plant.state_names,
        input_names=plant.input_names,
    )
    region, decay = _region(P, gamma, plant.n), as_number(decay, "decay")
    proof = Proof(
        plant, region.P, region.gamma, decay, controller, _certificate(certificate, plant.n)
    )
    check_work(proof)
    return proof


def _certificate(data: Any, n: int) -> Certificate:
    scaling, shift, step, groups = fields(
        data, "certificate", "scaling", "shift", "step", "squares"
    )
    if not isinstance(groups, dict) or not all(isinstance(g, list) for g in groups.values()):
        raise InputError("The certificate's squares must be an object of lists.")
    if sum(map(len, groups.values())) > MAX_ENTRIES:
        raise InputError(f"The certificate is past the limit of {MAX_ENTRIES} squares.")
    return Certificate(
        frozen(as_square(scaling, "scaling", n)),
        as_number(shift, "shift"),
        as_number(step, "step"),
        {key: [_square(s, key[:40], n) for s in group] for key, group in groups.items()},
    )


def _square(data: Any, key: str, n: int) -> Square:
    basis, gram = fields(data, f"A square of {key}", "basis", "gram")
    basis = as_exponents(basis, f"A basis of {key}", MAX_DEGREE)
    if basis.shape[1] != 2 * n or len(basis) > MAX_GRAM_SIDE:
        raise InputError(
            f"A basis of {key} must have {2 * n} columns, and at most {MAX_GRAM_SIDE} rows."
        )
    gram = as_square(gram, f"A Gram matrix of {key}", len(basis))
    return Square(basis.astype(np.int16), frozen(gram))


def _report(data: Any, n: int) -> tuple[Any, ...]:
    """The ceiling, the method, the seconds, the notes and the history."""
    level, state, method, seconds, notes, history = fields(data, "report", optional=_NO_REPORT)
    if not all(isinstance(each, list) and len(each) <= MAX_ENTRIES for each in (notes, history)):
        raise InputError(f"The notes and the history must be lists of at most {MAX_ENTRIES}.")
    if not all(isinstance(text, str) and len(text) <= MAX_ENTRIES for text in [method, *notes]):
        raise InputError(f"The method and each note must be text of at most {MAX_ENTRIES} letters.")
    ceiling = Ceiling(np.inf)
    if level is not None:
        if (state := as_array(state, "ceiling_state")).shape != (n,):
            raise InputError(f"ceiling_state must be a list of {n}.")
        ceiling = Ceiling(as_number(level, "ceiling"), state)
    regions = (fields(region, "A region of the history", "P", "gamma") for region in history)
    history = tuple(_region(P, gamma, n) for P, gamma in regions)
    return ceiling, method, as_number(seconds, "seconds"), tuple(notes), history


def _region(P: Any, gamma: Any, n: int) -> Region:
    level = np.inf if gamma is None else as_number(gamma, "gamma", positive=True)
    return Region(frozen(as_square(P, "P", n)), level)


def _region_to_dict(region: Region) -> dict[str, Any]:
    return {"P": region.P.tolist(), "gamma": None if np.isinf(region.gamma) else region.gamma}
