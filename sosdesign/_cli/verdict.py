"""What `verify` says: the claim that was checked, and what in the file it does not cover."""

from textwrap import fill
from typing import Any

import numpy as np

from .._base.report import Rows, at_least, numbers, table
from .._laws.guard import GuardedController
from .._output.code.text import scope
from .._systems.wiring import wiring_rows

_WIDTH = 84


def verdict(design: Any) -> str:
    """The report on a design that has just passed the exact check."""
    rows = [(f"  {name}", fill(text, _WIDTH)) for name, text in _rows(design)]
    return "Design verified in exact arithmetic\n" + table(rows)


def _rows(design: Any) -> Rows:
    plant, spec = design.plant, design.plant.uncertainty
    unproved = "not proved", "these fields of the file: " + "; ".join(_unproved(design))
    if design._claim.loop.is_wired:
        return [
            *design._promises(),
            ("for", scope(design, str, repr)),
            *wiring_rows(plant),
            unproved,
        ]
    V = "x'Px" if design.lyapunov == "quadratic" else "V(x)"
    region = f"{V} ≤ {design.gamma!r}" if np.isfinite(design.gamma) else "the whole space"
    region += f", with V = {design._V.formula.format(x='x')}" * (design.lyapunov != "quadratic")
    fall = "V(x⁺) < " + f"(1 − {design.decay!r})·" * bool(design.decay) + "V(x)"
    fall += f" or V(x⁺) ≤ {design.floor!r}" * bool(design.floor)
    if plant._is_flow:
        fall = "dV/dt < " + (f"−{design.decay!r}·V(x)" if design.decay else "0")
        fall += f" or V(x) < {design.floor!r}" * bool(design.floor)
    rows = [
        ("region", region),
        ("claim", f"at every x ≠ 0 there, {fall}, and u and x keep their limits"),
    ]
    if design.Q is not None:
        until = design._cost_end
        rows.append(("cost", f"{design._cost_sum} ≤ {at_least(design._cost_scale)}·V(x){until}"))
    point = f"x_eq = {numbers(plant.x_eq, 6)}, u_eq = {numbers(plant.u_eq, 6)}"
    rows.append(("x and u", f"are deviations from {point if plant._shifted else 'zero'}"))
    rows.append(("for", scope(design, str, repr)))
    if plant.continuous_time and plant.dt and not (spec and spec.sampled):
        rows.append(("model", "the discrete one: the proof does not cover the continuous plant"))
    return [*rows, *wiring_rows(plant), unproved]


def _unproved(design: Any) -> list[str]:
    """The stored fields that the proof says nothing of."""
    plant, spec, fields = design.plant, design.plant.uncertainty, ["the names"]
    # Equations are in the original units, and so is a sampled or discretised model's time.
    has_equations, is_enclosed = (
        not plant._is_bilinear,
        plant._family.vertices[0].slack is not None,
    )
    is_timed = plant.continuous_time and (
        has_equations or is_enclosed or (spec and spec.offsets.any())
    )
    fields += ["x_eq and u_eq"] * (plant._shifted and not (has_equations or (spec and spec.data)))
    fields += ["dt"] * (plant.dt is not None and not is_timed)
    fields += ["continuous_model"] * bool(plant.continuous and plant.dt and not is_enclosed)
    if spec and spec.vertices:
        fields += ["the model itself, except as one of the plants between the vertices"]
        is_read = design._certificate.has_cells and spec._source
        fields += ["the vertices, since the proof reads the ranges"] * bool(is_read)
        fields += ["ranges, which the vertices were made to cover"] * bool(
            spec.ranges and not is_read
        )
    elif is_enclosed:
        fields += ["the discrete A, B and N"]
    if spec and spec.data:
        fields += ["that the samples were measured, and that the terms and the noise's bound hold"]
    if isinstance(design.controller, GuardedController):
        fields += ["the guarded law's matrices, since the guard keeps the claim for any"]
    return [*fields, "the report, with its ceiling, method, time, notes and history"]
