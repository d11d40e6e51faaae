"""The step that is deployed, for any design: its memory, its status and its fallback.

``rest(given)`` is the memory at rest at a set point. ``advance(memory…, y, given)`` is the inputs,
the status and the next memory. Both return all of that as one vector, in the order of `memory`.
"""

from typing import Any

import numpy as np

from ..._base.arrays import Array, as_choice
from ..._base.errors import InputError
from ..._geometry.frames import extents
from ..._geometry.sublevel import Sublevel
from ..._proof.check import Proof
from ..._proof.loop import gain_of
from ..._proof.wiring import Wires
from ..._systems.shapes import as_vector
from .alarm import alarm_matrix, known_rows
from .controller import define_clipped, define_limited
from .governor import Governor
from .guard import edge_of
from .program import Program
from .terms import monomial_list

STATUSES = ("running", "outside", "bad reading", "set point clipped")
MEANINGS = {
    "sums": "The running sums of the regulated errors.",
    "inputs": "The last inputs, newest first, less the operating point's.",
    "estimates": "The controller's own states, such as an observer's.",
    "reference": "Where the governor has brought the set point, less the nominal one.",
    "setpoint": "The set point that was last asked for.",
    "bound": "The governor's bound on sqrt(V / gamma).",
    "started": "1 once there has been a good reading.",
    "alarmed": "1 if the last readings were outside the region.",
}
# Outside the region, readings and estimates count up to this multiple of their reach within it.
_TRUSTED = 10.0


def as_fallback(fallback: Any, plant: Any) -> str | Array:
    """ "law", "hold", or a safe input in deviations."""
    if isinstance(fallback, str):
        return as_choice(fallback, "fallback", ("law", "hold"))
    given = as_vector(fallback, "fallback", plant.m, "input")
    if ((given < plant.u_eq + plant.u_min) | (given > plant.u_eq + plant.u_max)).any() and not (
        np.allclose(
            plant._clipped(given - plant.u_eq) + plant.u_eq,
            given,
            1e-12,
            1e-15 * abs(plant.u_eq).max(),
        )
    ):
        raise InputError("The fallback is outside the inputs' limits. It is in the original units.")
    return np.asarray(given - plant.u_eq)


def define_step(program: Program, proof: Proof, fallback: str | Array) -> None:
    """Add both functions. Unless the loop is wired, the program must have ``control`` already."""
    claim, plant = proof.claim, proof.claim.plant
    wires = claim.loop.wires if claim.loop.is_wired else Wires(plant, 0)
    m, count = plant.m, wires.references
    lengths = {"sums": wires.sums, "inputs": max(wires.past, m), "estimates": wires.estimates}
    lengths |= {"reference": count, "setpoint": count}
    program.memory = {name: length for name, length in lengths.items() if length}
    program.memory |= dict.fromkeys(["bound", "started"] * bool(count) + ["alarmed"], 0)
    program.table("Y_EQ", wires.C @ plant.x_eq[: wires.own])
    define_limited(program, plant)
    define_clipped(program, plant)
    reach = _define_wired(program, proof) if claim.loop.is_wired else _define_plain(program, proof)
    program.table(
        "TRUSTED", np.minimum(_TRUSTED * reach[: wires.readings], np.finfo(program.real).max / 4)
    )
    kept = [name for name in ("sums", "inputs", "estimates") if name in program.memory]

    def joined(first: str, names: list[str], last: str = "") -> str:
        return (
            "[" + ", ".join(filter(None, [first, *(f"{name}_now" for name in names), last])) + "]"
        )

    known = [name for name in kept if name != "inputs"]
    used = kept if wires.past else known
    body = [
        "is_read = finite(total(abs(y - Y_EQ)))",
        "reading = where(is_read, y - Y_EQ, 0)",
        *(
            _governor_lines(program, proof, kept, known)
            if count
            else [f"{k}_now = {k}" for k in kept]
        ),
    ]
    at = ", reference_now" * bool(count)
    body += [f"known = {joined('reading', known)}", f"is_inside = is_read and fits(known{at}) <= 1"]
    if count:
        body += [
            "'While the loop is not known to be in its region, the reference waits.'",
            "bound_now = where(is_inside, bound_now, widest(reference_now))",
            "moved = governed(reference_now, target, bound_now)",
        ]
    moved, clips = "moved" * bool(count), claim.loop.is_wired and claim.law.clips
    last = "[" + ", ".join(f"inputs_now[{i}]" for i in range(m)) + "]"
    other = {"law": "wanted", "hold": "last"}.get(fallback, "") if isinstance(fallback, str) else ""
    other = other or program.table("SAFE", fallback)
    body += [
        f"last = clipped({last})" if clips else f"last = {last}",
        f"signals = {joined('reading', used, moved)}",
        f"wanted = command(signals{', where(is_inside, 1, 0)' * (not claim.loop.is_wired)})",
        "wanted = where(finite(wanted), wanted, last)",
        "chosen = where(is_read, wanted, last)"
        if other == "wanted"
        else f"chosen = where(is_inside, wanted, {other})",
    ]
    if plant.wiring.du_max is not None:
        program.table("RATE", plant.wiring.du_max)
        body += ["chosen = minimum(maximum(chosen, last - RATE), last + RATE)"]
    body += ["chosen = clipped(chosen)"]

    ahead = {"inputs": "chosen", "reference": "moved", "setpoint": "asked"}
    if clips and wires.past:
        ahead["inputs"] = "where(is_inside, wanted, chosen)"
    if wires.past > m:
        ahead["inputs"] += "".join(f", inputs_now[{i}]" for i in range(wires.past - m))
    if known:
        body += [
            "'One reading outside the region is taken for a glitch, and leaves the memory alone.'",
            "is_believed = is_read and where(is_inside, 1, alarmed) > 0",
            *["centre = expected_reading(reference_now)"] * bool(count),
            f"believed = minimum(maximum(reading, {'centre ' * bool(count)}- TRUSTED), {'centre + ' * bool(count)}TRUSTED)",
            f"believed_signals = {joined('believed', used, moved)}",
        ]
    if wires.sums:
        table = claim.law.table[:m] if claim.loop.is_wired else gain_of(claim.law)
        program.table("SUM_ROWS", wires.fixed[: wires.sums])
        program.table("SUM_GAINS", table[:, wires.readings :][:, : wires.sums])
        may = "total((SUM_GAINS @ (summed - sums_now)) * (wanted - chosen)) <= 0"
        body += [
            "summed = SUM_ROWS @ believed_signals",
            "'Outside the region, sums move only under the law, and never further into a limit.'",
            f"may_sum = where(is_inside, 1, {f'where({may}, 1, 0)' if other == 'wanted' else 0})",
        ]
        ahead["sums"] = "where(is_believed and may_sum > 0, summed, sums_now)"
    if wires.estimates:
        program.table("ESTIMATE_ROWS", claim.law.table[m:])
        program.table("ESTIMATE_REACH", _TRUSTED * reach[-wires.estimates :])
        body += [
            f"middle = {'REST_ESTIMATES @ powers(reference_now)' if count else 0}",
            "estimated = maximum(ESTIMATE_ROWS @ believed_signals, middle - ESTIMATE_REACH)",
        ]
        ahead["estimates"] = (
            "where(is_believed, minimum(estimated, middle + ESTIMATE_REACH), estimates_now)"
        )
    ahead["bound"] = "next_bound(reference_now, moved, target, bound_now)"
    ahead["started"] = "where(is_read, 1, started)"
    ahead["alarmed"] = "where(is_inside, 0, where(is_read, 1, alarmed))"
    status = f"where(is_read, where(is_inside, {'where(is_in_range, 0, 3)' if count else 0}, 1), 2)"
    given = [f"{k}: {n}" for k, n in program.memory.items()] + [f"y: {wires.readings}"]
    program.define(
        f"advance({', '.join(given + [f'given: {count}'] * bool(count))})",
        *body,
        f"status = {status}",
        f"return [limited(chosen), status, {', '.join(ahead[name] for name in program.memory)}]",
    )
    if not count:
        program.table("AT_REST", np.zeros(sum(max(n, 1) for n in program.memory.values())))
        program.define("rest()", "return AT_REST")


def _define_plain(program: Program, proof: Proof) -> Array:
    """``fits`` and ``command`` of a state feedback. Return how far each state reaches."""
    claim, n = proof.claim, proof.claim.plant.n
    region = Sublevel.of(claim.V, claim.gamma if np.isfinite(claim.gamma) else 1.0, precise=True)
    test = f"share(W @ known) / {edge_of(program, claim, region)[0]!r}"
    program.define(
        f"fits(known: {n})",
        "'At most 1 inside the region.'",
        f"return {test if np.isfinite(claim.gamma) else '0 * total(known)'}",
    )
    program.define(
        f"command(d: {n}, is_inside: 0)",
        "return where(is_inside > 0, control(X_EQ + d) - U_EQ, law(W @ d))",
    )
    return region.reach.reshape(2, -1).max(axis=0) * (1 if np.isfinite(claim.gamma) else np.inf)


def _define_wired(program: Program, proof: Proof) -> Array:
    """The same for a wired loop, and for what it knows."""
    wires, law, M = proof.claim.loop.wires, proof.claim.law, alarm_matrix(proof.wired)
    count, rows = wires.references, known_rows(proof.wired)[:, : wires.size]
    program.table("ALARM", M)
    program.table("GAINS", law.table[: wires.m])
    at, rest = f", reference: {count}" * bool(count), ""
    if count:
        # A range of one value has no monomials, and a table needs a column.
        table = law.rest if law.rest.size else np.zeros((wires.size, 1))
        terms = monomial_list(law.powers, "r") if law.rest.size else "[r[0]]"
        program.define(f"powers(r: {count})", f"return {terms}")
        program.table("REST_KNOWN", rows @ table)
        rest, kept = " - REST_KNOWN @ powers(reference)", table[wires.own : wires.own + wires.kept]
        parts = np.split(kept, [wires.sums, wires.sums + wires.past])
        if not wires.past:
            closed = wires.whole(law.table)[-wires.m :] @ wires.signals
            parts[1] = closed[:, : wires.size] @ table
            if law.rest.size:
                parts[1] = (
                    parts[1]
                    + closed[:, -count:] @ (law.powers * (law.powers.sum(1) == 1)[:, None]).T
                )
        for name, part in zip(("SUMS", "INPUTS", "ESTIMATES"), parts):
            if len(part):
                program.table(f"REST_{name}", part)
        if wires.sums or wires.estimates:
            program.table("REST_READINGS", wires.C @ table[: wires.own])
            program.define(f"expected_reading(r: {count})", "return REST_READINGS @ powers(r)")
    program.define(
        f"fits(known: {len(M)}{at})",
        "'At most 1 wherever the loop may be in its region, as far as the controller can tell.'",
        f"scaled = ALARM @ (known{rest})",
        "return total(scaled * scaled)",
    )
    program.define(f"command(signals: {len(wires.signals)})", "return GAINS @ signals")
    return extents(np.linalg.inv(M))


def _governor_lines(program: Program, proof: Proof, kept: list[str], known: list[str]) -> list[str]:
    """Define ``rest``. Return the lines that set the target, and the memory as it is now."""
    plant, wires = proof.claim.plant, proof.claim.loop.wires
    states, unit = [*plant.wiring.setpoints], extents(proof.certificate.scaling)[: wires.own]
    Governor(proof.claim).deploy(program)
    program.table("NOMINAL", plant.x_eq[states])
    seen = wires.C * unit
    sizes = np.linalg.norm(seen, axis=1)
    program.table(
        "SETPOINT_READ", (unit[:, None] * np.linalg.pinv(seen / sizes[:, None]) / sizes)[states]
    )

    def at_rest(powers: str) -> list[str]:
        return [f"REST_{name.upper()} @ {powers}" for name in kept]

    program.define(
        f"rest(given: {len(states)})",
        "asked = where(finite(given), given, NOMINAL)",
        "r = in_range(asked - NOMINAL)",
        "terms = powers(r)",
        f"return [{', '.join(at_rest('terms'))}, r, asked, widest(r), 0, 0]",
    )
    return [
        "asked = where(finite(given), given, setpoint)",
        "target = in_range(asked - NOMINAL)",
        "is_in_range = total(where(finite(given), abs(target - (asked - NOMINAL)), 1)) <= 0",
        "'If the first readings rule out the start that was named, start from where they are.'",
        "found = in_range(SETPOINT_READ @ reading)",
        "found_powers = powers(found)",
        *(f"{k}_there = {value}" for k, value in zip(kept, at_rest("found_powers"))),
        f"known_here = [{', '.join(['reading', *known])}]",
        f"known_there = [{', '.join(['reading', *(f'{k}_there' for k in known)])}]",
        "is_ruled_out = fits(known_here, reference) > 1",
        "is_at_found = fits(known_there, found) <= 1",
        "is_moved = started < 1 and is_read and is_ruled_out and is_at_found",
        "reference_now = where(is_moved, found, reference)",
        "bound_now = where(is_moved, widest(found), bound)",
        *(f"{k}_now = where(is_moved, {k}_there, {k})" for k in kept),
    ]
