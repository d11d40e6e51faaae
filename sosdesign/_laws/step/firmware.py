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
    "output": "The last u. After init, apply this until the first u acts.",
}
# Outside the region, readings and estimates count up to this multiple of their reach within it.
_TRUSTED = 10.0
# A safe input on a limit may pass it by this share, once the operating point is taken off.
_ROUNDING = 1e-12


def as_fallback(fallback: Any, plant: Any) -> str | Array:
    """The word "law" or "hold", or a safe input in deviations."""
    if isinstance(fallback, str):
        return as_choice(fallback, "fallback", ("law", "hold"))
    safe = as_vector(fallback, "fallback", plant.m, "input") - plant.u_eq
    if (
        np.abs(plant._clipped(safe) - safe) > _ROUNDING * (np.abs(safe) + np.abs(plant.u_eq))
    ).any():
        raise InputError("The fallback is outside the inputs' limits. It is in the original units.")
    return np.asarray(safe)


def define_step(program: Program, proof: Proof, fallback: str | Array) -> None:
    """Add both functions. Unless the loop is wired, the program must have ``control`` already."""
    step, plant = _Step(program, proof, fallback), proof.claim.plant
    count, memory = step.wires.references, program.memory
    program.table("Y_EQ", step.wires.C @ plant.x_eq[: step.wires.own])
    define_limited(program, plant)
    define_clipped(program, plant)
    reach = _define_wired(program, proof) if step.is_wired else _define_plain(program, proof)
    body = [*step.reading_lines(), *step.input_lines(), *step.memory_lines(_TRUSTED * reach)]
    running = "where(is_in_range, 0, 3)" if count else "0"
    given = [f"{k}: {n}" for k, n in memory.items()] + [f"y: {step.wires.readings}"]
    program.define(
        f"advance({', '.join(given + [f'given: {count}'] * bool(count))})",
        *body,
        f"status = where(is_read, where(is_inside, {running}, 1), 2)",
        f"return [limited(chosen), status, {', '.join(step.ahead[name] for name in memory)}]",
    )
    if not count:
        at_rest = (plant.u_eq if k == "output" else np.zeros(n or 1) for k, n in memory.items())
        program.table("AT_REST", np.concatenate([*at_rest]))
        program.define("rest()", "return AT_REST")


class _Step:
    """The parts of ``advance``. `ahead` holds the next value of each field of the memory."""

    def __init__(self, program: Program, proof: Proof, fallback: str | Array) -> None:
        self.program, self.proof, self.claim = program, proof, (claim := proof.claim)
        self.is_wired, self.m = claim.loop.is_wired, claim.plant.m
        self.wires = wires = claim.loop.wires if self.is_wired else Wires(claim.plant, 0)
        lengths = {"sums": wires.sums, "inputs": max(wires.past, self.m)}
        lengths["estimates"] = wires.estimates
        self.kept = [name for name, length in lengths.items() if length]
        self.known = [name for name in self.kept if name != "inputs"]
        program.memory = {name: lengths[name] for name in self.kept}
        if count := wires.references:
            program.memory |= {"reference": count, "setpoint": count, "bound": 0, "started": 0}
        program.memory |= {"alarmed": 0} | ({"output": self.m} if claim.plant.wiring.delay else {})
        if isinstance(fallback, str):
            self.fallback = {"law": "wanted", "hold": "last"}[fallback]
        else:
            self.fallback = program.table("SAFE", fallback)
        self.ahead = {
            "reference": "moved",
            "setpoint": "asked",
            "bound": "next_bound(reference_now, moved, target, bound_now)",
            "started": "where(is_read, 1, started)",
            "alarmed": "where(is_inside, 0, where(is_read, 1, alarmed))",
            "output": "limited(chosen)",
        }

    def reading_lines(self) -> list[str]:
        """Judge the readings, and move any reference."""
        lines = ["is_read = finite(total(abs(y - Y_EQ)))", "reading = where(is_read, y - Y_EQ, 0)"]
        known = f"known = [{', '.join(['reading', *(f'{name}_now' for name in self.known)])}]"
        if not self.wires.references:
            lines += [f"{name}_now = {name}" for name in self.kept]
            return [*lines, known, "is_inside = is_read and fits(known) <= 1"]
        return [
            *lines,
            *_governor_lines(self.program, self.proof, self.kept, self.known),
            known,
            "is_inside = is_read and fits(known, reference_now) <= 1",
            "'While the loop is not known to be in its region, the reference waits.'",
            "bound_now = where(is_inside, bound_now, widest(reference_now))",
            "moved = governed(reference_now, target, bound_now)",
        ]

    def input_lines(self) -> list[str]:
        """Choose the input, and keep it."""
        past, most = self.wires.past, self.claim.plant.wiring.du_max
        clips, entries = self.is_wired and self.claim.law.clips, "inputs_now[{}]".format
        last = f"[{', '.join(map(entries, range(self.m)))}]"
        test, other = (
            ("is_read", "last") if self.fallback == "wanted" else ("is_inside", self.fallback)
        )
        lines = [
            f"last = clipped({last})" if clips else f"last = {last}",
            f"signals = {self._signals('reading')}",
            f"wanted = command(signals{', where(is_inside, 1, 0)' * (not self.is_wired)})",
            "wanted = where(finite(wanted), wanted, last)",
            f"chosen = where({test}, wanted, {other})",
        ]
        if most is not None:
            self.program.table("RATE", most)
            lines += ["chosen = minimum(maximum(chosen, last - RATE), last + RATE)"]
        newest = "where(is_inside, wanted, chosen)" if clips and past else "chosen"
        self.ahead["inputs"] = ", ".join([newest, *map(entries, range(past - self.m))])
        return [*lines, "chosen = clipped(chosen)"]

    def memory_lines(self, trusted: Array) -> list[str]:
        """Advance the sums and the estimates. All that it knows is `trusted` so far from rest."""
        wires, table, law = self.wires, self.program.table, self.claim.law
        if not self.known:
            return []
        table("TRUSTED", np.minimum(trusted[: wires.readings], np.finfo(self.program.real).max / 4))
        lines = [
            f"centre = {'REST_READINGS @ powers(reference_now)' if wires.references else 0}",
            "believed = minimum(maximum(reading, centre - TRUSTED), centre + TRUSTED)",
            f"believed_signals = {self._signals('believed')}",
        ]
        if wires.estimates or self.fallback == "wanted":
            lines += [
                "'One reading outside the region is taken for a glitch, and moves no memory.'",
                "is_believed = is_read and where(is_inside, 1, alarmed) > 0",
            ]
        if wires.sums:
            gains = law.table[: self.m] if self.is_wired else gain_of(law)
            table("SUM_ROWS", wires.fixed[: wires.sums])
            table("SUM_GAINS", gains[:, wires.readings :][:, : wires.sums])
            lines += ["summed = SUM_ROWS @ believed_signals"]
            self.ahead["sums"] = "where(is_inside, summed, sums_now)"
            if self.fallback == "wanted":
                lines += [
                    "'Outside the region, the sums never drive an input further into its limit.'",
                    "windup = total((SUM_GAINS @ (summed - sums_now)) * (wanted - chosen))",
                    "may_sum = is_believed and where(is_inside, 0, windup) <= 0",
                ]
                self.ahead["sums"] = "where(may_sum, summed, sums_now)"
        if wires.estimates:
            table("ESTIMATE_ROWS", law.table[self.m :])
            table("ESTIMATE_REACH", trusted[-wires.estimates :])
            lines += [
                f"middle = {'REST_ESTIMATES @ powers(reference_now)' if wires.references else 0}",
                "estimated = maximum(ESTIMATE_ROWS @ believed_signals, middle - ESTIMATE_REACH)",
                "estimated = minimum(estimated, middle + ESTIMATE_REACH)",
            ]
            self.ahead["estimates"] = "where(is_believed, estimated, estimates_now)"
        return lines

    def _signals(self, first: str) -> str:
        names = [f"{name}_now" for name in (self.kept if self.wires.past else self.known)]
        return f"[{', '.join([first, *names, *['moved'] * bool(self.wires.references)])}]"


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
        program.table("REST_OUTPUT", parts[1][: wires.m])
        program.table("REST_READINGS", wires.C @ table[: wires.own])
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

    output = ", limited(REST_OUTPUT @ terms)" * ("output" in program.memory)
    program.define(
        f"rest(given: {len(states)})",
        "asked = where(finite(given), given, NOMINAL)",
        "r = in_range(asked - NOMINAL)",
        "terms = powers(r)",
        f"return [{', '.join(at_rest('terms'))}, r, asked, widest(r), 0, 0{output}]",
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
