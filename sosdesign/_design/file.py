"""Designs to and from their JSON file. docs/files.md gives the format."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import as_array, as_number, as_square, frozen
from .._base.errors import InputError, VerificationError
from .._base.files import PathLike, read_json, write_json
from .._base.records import check_header, fields
from .._ceiling import Ceiling, confirmed
from .._laws.guard import GuardedController
from .._laws.proposals import Gain, Lookahead
from .._laws.rational import RationalController, as_exponents
from .._poly import count_monomials
from .._proof.certificate import MAX_DEGREE, Arrays, Certificate
from .._proof.check import Proof
from .._proof.claim import Claim
from .._proof.limits import (
    MAX_ENTRIES,
    MAX_GRAM_SIDE,
    MAX_MONOMIALS,
    MAX_SQUARES,
    MAX_STATES,
    check_plant,
    check_work,
)
from .._proof.lyapunov import KIND_OF_DEGREE, lyapunov_of
from .._proof.proofs.wired import HANDLED
from .._proof.requirements import Cost, Moves, admit
from .._proof.requirements.path_limits import path_limits
from .._proof.sos.squares import Square
from .._proof.wiring import LinearLaw, Wires
from .._systems.files.records import as_flag, plant_from_dict, plant_to_dict
from .._systems.shapes import as_weight
from .design import Design
from .region import Region, region_of

FORMAT, VERSION = "sosdesign-design", 4
# What version 2 adds: to the file, to its plant, and to its certificate.
_NEW_KEYS: dict[str, Any] = {"V": None, "floor": 0.0, "cost": None, "guard": None}
_NEW_PLANT_KEYS = {"equations", "integrals", "uncertainty"}
_NEW_FUNCTIONS = re.compile(
    r"log|ln|tan\(|sqrt|[aA]bs|[mM]in|[mM]ax|(\^|\*\*)\s*(\(|[xup]|-?\d*\.)"
)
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
    """Write a design atomically, in the first version of the format that can hold it."""
    claim, plant = design._claim, plant_to_dict(design.plant)
    admit(claim.requirements, "A design file", *HANDLED)
    controller, certificate, new = claim.law, design._certificate, _new_fields(design)
    is_old = not (new or _NEW_PLANT_KEYS & set(plant) or "V" in _region_to_dict(design))
    arrays = {key: array.tolist() for key, array in certificate.arrays.items()}
    squares = {
        key: [{"basis": s.basis.tolist(), "gram": s.gram.tolist()} for s in group]
        for key, group in certificate.squares.items()
    }
    state, version = design.ceiling_state, 1 if is_old and not arrays else 2
    if _is_version_3(design):
        version = VERSION if _needs_version_4(design._proof) else 3
    data = {
        "format": FORMAT,
        "version": version,
        "plant": plant,
        **_region_to_dict(design),
        "decay": design.decay,
        **new,
        "controller": {
            key: np.asarray(getattr(controller, key)).tolist()
            for key in _law_keys(claim.loop.is_wired)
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
            **({"arrays": arrays} if arrays else {}),
        },
    }
    write_json(path, data)


def _law_keys(is_wired: bool) -> tuple[str, ...]:
    return LinearLaw._fields if is_wired else ("exponents", "numerators", "denominator")


def _needs_version_4(proof: Proof) -> bool:
    """Whether it has wiring, a controller with memory, or cells on a discrete bilinear plant."""
    claim = proof.claim
    is_discrete = claim.plant._is_bilinear and not claim.loop.time.is_sampled
    return bool(
        claim.plant.wiring or claim.loop.is_wired or (is_discrete and proof.certificate.has_cells)
    )


def _is_version_3(design: Design) -> bool:
    """Whether it has cells, limits between samples, or a function that version 2 lacks."""
    plant, spec = design.plant, design.plant.uncertainty
    texts = [
        *getattr(plant, "equations", ()),
        *(spec._source["equations"] if spec and spec._source else ()),
    ]
    return _is_new_claim(design._claim) or (
        design._certificate.has_cells or design._between or any(map(_NEW_FUNCTIONS.search, texts))
    )


def _is_new_claim(claim: Claim) -> bool:
    """Whether it is in continuous time, from data, or has a V of a degree that version 2 lacks."""
    spec = claim.plant.uncertainty
    return bool(claim.loop.time.is_flow or claim.V.degree > 4 or (spec and spec.data))


def _new_fields(design: Design) -> dict[str, Any]:
    new: dict[str, Any] = {"floor": design.floor} if design.floor else {}
    if (cost := design._cost) is not None:
        new["cost"] = {"Q": cost.Q.tolist(), "R": cost.R.tolist(), "scale": cost.scale}
    if moves := design._claim.moves:
        new["moves"] = vars(moves) | {"speeds": moves.speeds.tolist()}
    if isinstance(law := design.controller, GuardedController):
        if not law._is_described:
            raise InputError(
                "A guard around a function of yours cannot be saved. Save the design that it came "
                "from, and guard the function again after loading."
            )
        matrices = {k: getattr(law.proposal, k).tolist() for k in "KXR" if hasattr(law.proposal, k)}
        new["guard"] = {"share": law._share, **matrices}
    return new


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
        is_new = data["version"] > 1
        optional: dict[str, Any] = {"report": {}} | (_NEW_KEYS if is_new else {})
        optional |= {"moves": None} if data["version"] > 3 else {}
        data = _NEW_KEYS | dict(
            zip((*_KEYS, *optional), fields(data, "The file", *_KEYS, optional=optional))
        )
        with np.errstate(all="ignore"):
            claim = _claim(data, is_new)
            if data["version"] < 3 and _is_new_claim(claim):
                raise InputError("Its claim needs version 3 of the format.")
            certificate = _certificate(data["certificate"], len(claim.V.P), is_new)
            # Version 2 says nothing of a sampled plant between its samples.
            if data["version"] > 2 and (kept := path_limits(claim.plant, certificate.follows_law)):
                claim = replace(claim, requirements=(*claim.requirements, kept))
            check_work(proof := Proof(claim, certificate))
            if data["version"] < 4 and _needs_version_4(proof):
                raise VerificationError("A proof of this kind needs version 4 of the format.")
            if claim.loop.is_wired and data["guard"] is not None:
                raise InputError("A wired loop has no guard.")
            ceiling, *rest = _report(data["report"], claim.plant.n)
            proof.check()
            controller = None if data["guard"] is None else _guard(data["guard"], claim)
    except VerificationError as error:
        raise VerificationError(*error.args) from None
    except (InputError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} is not a valid design. {error}") from None
    except OverflowError:
        raise InputError(f"{path} is not a valid design. Its numbers overflow.") from None
    try:
        # The report is outside the proof, so a ceiling is kept only if its state bears it out.
        ceiling = Ceiling(np.inf) if claim.loop.is_wired else confirmed(claim, ceiling)
    except (np.linalg.LinAlgError, ValueError, OverflowError):
        ceiling = Ceiling(np.inf)
    return Design._of(proof, ceiling, *rest, controller=controller)


def _claim(data: dict[str, Any], is_new: bool) -> Claim:
    plant, cost = plant_from_dict(data["plant"]), None
    if not is_new and _NEW_PLANT_KEYS & set(plant_to_dict(plant)):
        raise InputError("Its plant has keys of version 2.")
    check_plant(plant)
    is_wired = isinstance(data["controller"], dict) and "table" in data["controller"]
    parts = fields(data["controller"], "controller", *_law_keys(is_wired))
    law: Any
    if is_wired:
        law, size = _linear_law(plant, *parts)
    else:
        names = {"state_names": plant.state_names, "input_names": plant.input_names}
        law, size = RationalController(*parts, **names), plant.n
    moves = None
    if data.get("moves") is not None:
        keys = "radius", "speeds", "settled", "any_time"
        radius, speeds, settled, any_time = fields(data["moves"], "moves", *keys)
        speeds = frozen(as_array(speeds, "speeds"))
        moves = Moves(
            as_number(radius, "radius"),
            speeds,
            as_number(settled, "settled"),
            as_flag(any_time, "any_time"),
        )
    if data["cost"] is not None:
        Q, R, scale = fields(data["cost"], "cost", "Q", "R", "scale")
        weights = frozen(as_weight(Q, "Q", plant.n)), frozen(as_weight(R, "R", plant.m))
        cost = Cost(*weights, as_number(scale, "scale", positive=True))
    region = _region(data["P"], data["gamma"], data["V"], size)
    decay, floor = (as_number(data[key], key) for key in ("decay", "floor"))
    return Claim.of(plant, region._V, region.gamma, decay, law, floor, cost, moves=moves)


def _linear_law(
    plant: Any, table: Any, powers: Any, rest: Any, clips: Any
) -> tuple[LinearLaw, int]:
    """The law of a wired loop, and the size of that loop's state."""
    table, powers, rest = (as_array(a, k) for a, k in zip((table, powers, rest), LinearLaw._fields))
    if powers.size:
        powers = as_exponents(powers, "The controller's powers", MAX_DEGREE)
    else:
        powers = np.zeros((0, len(plant.wiring.setpoints)), int)
    if max(table.shape, default=0) > 2 * MAX_STATES or len(powers) > MAX_MONOMIALS:
        raise InputError("The controller is past the limit on its size.")
    law = LinearLaw(frozen(table), frozen(powers), frozen(rest), as_flag(clips, "clips"))
    return law, Wires.of(plant, law).size


def _guard(data: Any, claim: Claim) -> GuardedController:
    plant, (share, K, X, R) = (
        claim.plant,
        fields(data, "guard", "share", "K", optional={"X": None, "R": None}),
    )
    if (
        not 0 < (share := as_number(share, "share")) <= 1
        or as_array(K, "K").shape != plant.B.T.shape
    ):
        raise InputError(
            f"The guard's share must be above 0 and at most 1, and K {plant.m}×{plant.n}."
        )
    K = frozen(as_array(K, "K"))
    if X is None and R is None:
        return GuardedController(claim, Gain(K), share)
    if not plant._family.is_affine:
        raise InputError("A lookahead needs a plant that is affine in its inputs.")
    weights = frozen(as_square(X, "X", plant.n)), frozen(as_square(R, "R", plant.m))
    return GuardedController(claim, Lookahead(plant, K, *weights), share)


def _certificate(data: Any, n: int, is_new: bool) -> Certificate:
    keys, arrays = ("scaling", "shift", "step", "squares"), Arrays()
    parts = fields(data, "certificate", *keys, optional={"arrays": arrays} if is_new else None)
    scaling, shift, step, groups, arrays, *_ = *parts, arrays
    if not isinstance(groups, dict) or not all(isinstance(g, list) for g in groups.values()):
        raise InputError("The certificate's squares must be an object of lists.")
    if not isinstance(arrays, dict):
        raise InputError("The certificate's arrays must be an object.")
    if max(sum(map(len, groups.values())), len(arrays)) > MAX_SQUARES:
        raise InputError(f"The certificate is past the limit of {MAX_SQUARES} squares or arrays.")
    return Certificate(
        frozen(as_square(scaling, "scaling", n)),
        as_number(shift, "shift"),
        as_number(step, "step"),
        {key: [_square(s, key[:40], n) for s in group] for key, group in groups.items()},
        Arrays({key: frozen(as_array(array, key[:40])) for key, array in arrays.items()}),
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
    regions = (
        fields(each, "A region of the history", "P", "gamma", optional={"V": None})
        for each in history
    )
    history = tuple(_region(P, gamma, V, n) for P, gamma, V in regions)
    return ceiling, method, as_number(seconds, "seconds"), tuple(notes), history


def _region(P: Any, gamma: Any, V: Any, n: int) -> Region:
    level = np.inf if gamma is None else as_number(gamma, "gamma", positive=True)
    none = dict.fromkeys(("q", "exponents", "coefficients"))
    q, exponents, coefficients = fields({} if V is None else V, "V", optional=none)
    if q is not None and (q := as_array(q, "q")).shape != (n,):
        raise InputError(f"q must be a list of {n}.")
    if exponents is not None or coefficients is not None:
        if q is not None:
            raise VerificationError("V may have a q or further terms, but not both.")
        exponents, coefficients = (
            as_exponents(exponents, "V's exponents", max(KIND_OF_DEGREE)),
            as_array(coefficients, "V's coefficients"),
        )
        fits = exponents.shape[1] == n and coefficients.shape == exponents.shape[:1]
        degree = max(int(exponents.sum(axis=1).max(initial=0)), 4)
        if not fits or max(len(exponents), count_monomials(n, 3, degree)) > MAX_MONOMIALS:
            raise InputError(
                f"V must have a coefficient for each monomial in {n} states, and at most "
                f"{MAX_MONOMIALS}."
            )
    return region_of(lyapunov_of(as_square(P, "P", n), q, exponents, coefficients), level)


def _region_to_dict(region: Region) -> dict[str, Any]:
    rest = {key: array.tolist() for key, array in region._V.parts.items()}
    gamma = None if np.isinf(region.gamma) else region.gamma
    return {"P": rest.pop("P"), **({"V": rest} if rest else {}), "gamma": gamma}
