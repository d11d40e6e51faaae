"""Integral action: a plant with running sums of its outputs as further states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, as_array, frozen, shape_text
from .._base.errors import InputError
from .._base.report import numbers
from .plant import as_plant
from .shapes import counted

# An output cannot be regulated if the balanced matrix [A − I, B; C, 0] is this near to singular.
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class Integrator:
    """A transform of the loop: z⁺ = z + C·x, for the last states z, which have these names.

    In a flow it is ż = C·x, and there is no step to deploy.

    A transform gives the `rows` of its memory, adds its part to the deployed step, and says in
    words what it is and what a proof then shows. Nothing else knows its kind.
    """

    C: Array
    names: tuple[str, ...]
    is_flow: bool

    @property
    def rows(self) -> Array:
        """The next value of its states, as rows that multiply the loop's state."""
        return self.C + np.eye(self.C.shape[1])[-len(self.C) :] * (not self.is_flow)

    def deploy(self, program: Any) -> None:
        """Define ``integrate``, which advances the sums in the original units."""
        if self.is_flow:
            return
        count, n = self.C.shape
        program.table("SUMS", np.vstack([np.zeros((n - count, n)), self.C]))
        program.define(
            f"integrate(x: {n})",
            "'A measurement that is not finite leaves the sums as they are.'",
            "change = SUMS @ (x - X_EQ)",
            "return where(finite(change), x + change, x)",
        )

    def row(self) -> tuple[str, str]:
        """Its row in a plant's print."""
        C = numbers(self.C[:, : -len(self.C)])
        return (
            "integrals" if self.is_flow else "sums",
            f"{', '.join(self.names)} of C x, where C = {C}",
        )

    def usage(self) -> str:
        """What the header of exported code says of it."""
        if self.is_flow:
            return (
                f"The last {len(self.C)} of the entries of x are not measured: start them from 0, "
                f"and integrate their rates, which are {self.C.tolist()} times d."
            )
        many = f"The last {len(self.C)} entries of x are sums"
        sums = many if len(self.C) > 1 else "The last entry of x is a sum"
        return f"{sums}, not measured: start from 0, and integrate once a step."

    def consequence(self) -> str:
        """What follows from a claim about the loop."""
        return (
            "The integrators stay bounded, so it is proved that the mean of each regulated error "
            "tends to zero."
        )


def with_integrator(plant: Any, C: Any) -> Any:
    """The plant with the running sum of C·x as its last states: z⁺ = z + C·x.

    In continuous time they are its integral: ż = C·x.

    A design keeps z bounded, so the mean of C·x over time tends to zero, whatever pushes the plant
    within its uncertainty. Design for it with `minimize_cost`, which gives z a useful gain.

    Parameters
    ----------
    plant : BilinearSystem or NonlinearSystem
    C : array_like, k×n
        The outputs to regulate, on deviations from the operating point. A flat list is one output.

    Examples
    --------
    >>> from sosdesign import BilinearSystem
    >>> with_integrator(BilinearSystem(0.5, 1, 0), [1]).A
    array([[0.5, 0. ],
           [1. , 1. ]])
    """
    plant, C = as_plant(plant), np.atleast_2d(as_array(C, "C"))
    if C.shape[1:] not in ((plant.n,), (plant._own,)) or not len(C) or C[:, plant._own :].any():
        raise InputError(
            f"C is {shape_text(C)}: it must have a row for each output, and a column for each of "
            f"the plant's {counted(plant._own, 'state')}."
        )
    C = np.pad(C, ((0, 0), (0, plant.n - C.shape[1])))
    _check_regulable(plant, C)
    return _extended(plant, C)


def _extended(plant: Any, C: Array) -> Any:
    k, names = len(C), [*plant.state_names]
    for row in C:
        used = np.flatnonzero(row)
        name = f"sum_{plant.state_names[used[0]][:150]}" if len(used) == 1 else "sum"
        while name in (*names, *plant.input_names):
            name += "_"
        names.append(name)
    changes: dict[str, Any] = {"state_names": names}
    changes["integrals"] = np.pad(np.vstack([plant.integrals, C]), ((0, 0), (0, k)))
    for key, value in (("x_min", -np.inf), ("x_max", np.inf), ("x_eq", 0.0)):
        changes[key] = np.append(getattr(plant, key), [value] * k)
    if plant._is_bilinear:
        changes["A"] = np.block(
            [[plant.A, np.zeros((plant.n, k))], [C, np.eye(k) * plant._time.still]]
        )
        changes["B"] = np.pad(plant.B, ((0, k), (0, 0)))
        changes["N"] = np.pad(plant.N, ((0, 0), (0, k), (0, k)))
    if spec := plant.uncertainty:
        vertices = tuple(_extended(vertex, C) for vertex in spec.vertices)
        disturbance = frozen(np.pad(spec.disturbance, ((0, k), (0, 0))))
        members = tuple((values, _extended(each, C), c) for values, each, c in spec._members)
        changes["uncertainty"] = replace(
            spec, vertices=vertices, disturbance=disturbance, _members=members
        )
    return replace(plant, **changes)


def _check_regulable(plant: Any, C: Array) -> None:
    """Refuse an output whose steady value the inputs cannot set, beside the outputs before it."""
    usable = plant._input_room > 0
    for k, row in enumerate(C):
        M = np.block(
            [
                [plant.A - np.eye(plant.n) * plant._time.still, plant.B * usable],
                [C[: k + 1], np.zeros((k + 1, plant.m))],
            ]
        )
        for axis in (0, 1) * 10:
            sizes = np.abs(M).max(axis=axis, keepdims=True)
            M = M / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        if np.linalg.matrix_rank(M, _SINGULAR) <= np.linalg.matrix_rank(M[:-1], _SINGULAR):
            many = k + len(plant.integrals) >= usable.sum()
            why = (
                "each output needs an input of its own"
                if many
                else "no input moves its steady value"
            )
            raise InputError(f"No input can regulate the output {numbers(row)}·x: {why}.")
