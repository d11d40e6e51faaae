"""A proved design for a loop with a delay, a rate limit, sensors or equilibria that move."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill
from typing import Any

import numpy as np

from .._base.arrays import Array, frozen
from .._base.errors import InputError, UnsupportedError, VerificationError
from .._base.report import Rows, at_least, at_most
from .._geometry.frames import directions, frame
from .._geometry.sublevel import log_size, volume_of
from .._laws.dynamic import DynamicController
from .._laws.step.governor import Governor
from .._proof.check import Proof
from .._proof.claim import Claim
from .._proof.lyapunov import Quadratic
from .._proof.requirements import Moves
from .._proof.requirements.path_limits import path_limits
from .._simulation import Validation
from .._simulation.counterexamples.wired import validate_wired
from .._systems.plant import as_rows
from .._systems.shapes import counted
from .._systems.wiring import as_reference, wiring_rows
from .design import Design
from .summary import WIDTH, cost_text, proof_text

_RAYS, _HALVINGS = 200, 15
# An equilibrium is at its set point if it is off by no more than this share of their range.
_NO_OFFSET = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class WiredDesign(Design):
    """A `Design` whose claim is about the whole loop, with the controller's memory.

    `P` is that of the loop's state less its equilibrium. That state is the plant's own states, the
    memory of the `DynamicController`, and with noise but no delay, the noise of each reading.
    `contains`, `V`, `cost_bound`, `size` and `volume` speak of *starts*: the plant's own states,
    with the controller at rest. The cost that is bounded is that of the deviations from the true
    plant's own equilibrium, while the set point stays the nominal one. Such a design has no
    ceiling, no guard and no `control`.
    """

    _moves: Moves | None = None

    def contains(self, x: Any, setpoint: Any = None) -> Any:
        """Whether a start is proved, for every plant that is allowed, or each row of starts.

        Parameters
        ----------
        x : array_like
            The plant's own states, as deviations from the operating point.
        setpoint : array_like, optional
            The one that `start` is given, in the original units.
        """
        r = as_reference(setpoint, self.plant)
        inside = self._distance(x, r) <= (self._moves.radius if self._moves and r.any() else 1.0)
        return inside if inside.ndim else bool(inside)

    def V(self, x: Any) -> Any:
        """The most that V is at a start, or at each row of starts."""
        values = self.gamma * self._distance(x, as_reference(None, self.plant)) ** 2
        return values if values.ndim else float(values)

    @cached_property
    def size(self) -> float:
        """The volume of the proved starts, over that of the unit ball.

        Where they are no ellipsoid, it is a mean over seeded rays.
        """
        own, wires = self.plant._own, self._claim.loop.wires
        size = float(np.exp(log_size(Quadratic(self.P[:own, :own]), self.gamma)))
        if not (self._moves or wires.held):
            return size
        rays = directions(_RAYS, own) @ frame(self.P[:own, :own], self.gamma).T
        return size * float(np.mean(self._edge(np.vstack([rays, -rays])) ** own))

    @property
    def volume(self) -> float:
        """That volume itself."""
        with np.errstate(divide="ignore"):
            return volume_of(np.log(self.size), self.plant._own)

    @property
    def accuracy(self) -> Array:
        """How near each of the plant's own states ends to its equilibrium. With no floor, 0."""
        self._require_proof("accuracy")
        reach = np.linalg.norm(self._certificate.scaling[: self.plant._own], axis=1)
        return frozen(reach * np.sqrt(self.floor / self.gamma) * (1 + 1e-12))

    @property
    def settling_periods(self) -> float | None:
        """The most periods from a start or a step until the loop has settled.

        It is None unless there are constant parameters or set points.
        """
        self._require_proof("time to settle")
        return self._moves and Governor(self._claim).settling  # type: ignore[return-value]

    @property
    def move_periods(self) -> float | None:
        """The most periods from the last change of the set point until the loop has settled."""
        self._require_proof("time to settle")
        return Governor(self._claim).longest if self.plant.wiring.setpoints else None

    def control(self, x: Any) -> Array:
        """It is refused, since the controller has a memory. Use `start`."""
        return self.controller(x)

    def _validate(self, samples: int, seed: int) -> Validation:
        return validate_wired(self, samples, seed)

    def guard(self, controller: Any) -> Any:
        """It is refused. To prove a controller of yours, give it to `synthesize`."""
        raise self._refusal("The guard", "Give yours to synthesize(plant, controller=...) instead.")

    def tolerance(self, share: float = 0.9) -> Any:
        """It is refused. Design for `uncertain(plant, relative=...)`."""
        raise self._refusal("tolerance", "Design for uncertain(plant, relative=...) instead.")

    def verify(self) -> bool:
        """Prove the claim again, in rational and ball arithmetic and with no solver."""
        if not isinstance(self.controller, DynamicController):
            raise VerificationError("The controller of a wired loop must be a DynamicController.")
        return super().verify()

    def _refusal(self, what: str, way_out: str) -> UnsupportedError:
        parts = " and ".join(self.plant.wiring._parts) or "a controller with memory"
        return UnsupportedError(f"{what} cannot handle a loop with {parts}. {way_out}")

    def _distance(self, x: Any, r: Array) -> Array:
        plant, given = self.plant, np.shape(x)[-1:]
        if plant.n > plant._own and given == (plant.n,):
            if (x := as_rows(x, "x", plant.n, "state"))[..., plant._own :].any():
                raise InputError("A start is of the plant's own states, with all sums at 0.")
            x = x[..., : plant._own]
        x = as_rows(x, "x", plant._own, "state")
        with np.errstate(all="ignore"):
            found = self._proof.wired.distance(x.reshape(-1, plant._own), r)
        return np.where(np.isnan(found), np.inf, found).reshape(x.shape[:-1])

    def _edge(self, rays: Array) -> Array:
        """The largest share of each ray, up to 1, that is a proved start."""
        low = np.zeros(len(rays))
        for width in 0.5 ** np.arange(1, _HALVINGS):
            low += width * self.contains((low + width)[:, None] * rays)
        return low

    @cached_property
    def _claim(self) -> Claim:
        path, law = path_limits(self.plant, True), getattr(self.controller, "proved", None)
        parts = self.gamma, self.decay, law, self.floor, self._cost, path, self._moves
        return Claim.of(self.plant, self._V, *parts)

    @property
    def _names(self) -> tuple[str, ...]:
        held = (f"noise{k + 1}" for k in range(self._claim.loop.wires.held))
        return *self.plant.state_names[: self.plant._own], *self.controller.memory_names, *held

    def _title(self) -> str:
        plant = self.plant
        return (
            f"Design for a loop of {counted(plant._own, 'state')} and {counted(plant.m, 'input')}"
        )

    def _rows(self) -> Rows:
        if self._fault:
            return [("proof", f"NOT PROVED: {self._fault}")]
        plant, own, rows = self.plant, self.plant._own, [("controller", self.controller._words())]
        rays = np.kron([[-1], [1]], np.diag(np.sqrt(self.gamma / np.diag(self.P)[:own])))
        ends = (self._edge(rays) * rays.sum(axis=1)).reshape(2, -1).T
        starts = ", ".join(
            f"{name} {at_least(low, 3)} to +{at_most(high, 3)}"
            for name, (low, high) in zip(plant.state_names, ends)
        )
        texts: list[Any] = [
            ("starts", f"{starts} off the operating point, each alone (size {self.size:.4g})")
        ]
        texts += [*wiring_rows(plant), *self._promises(), ("proof", proof_text(self))]
        texts += [("cost", cost_text(self)), *(("note", note) for note in self.notes)]
        cells = sum(len(a) for k, a in self._certificate.arrays.items() if "multipliers" in k)
        texts += [
            ("method", f"{self.method}, on {counted(cells, 'cell')}, time {self.seconds:.2f} s")
        ]
        return rows + [(label, fill(text, WIDTH)) for label, text in texts]

    def _repr_html_(self) -> str:
        return super(Design, self)._repr_html_()

    def _promises(self, spell: Callable[[str], str] = str) -> Rows:
        """The claim in plain words, with the user's names spelt in some way."""
        plant, wiring, rows = self.plant, self.plant.wiring, []

        def time(count: Any) -> str:
            span = f" (a time of {at_least(count * plant.dt, 3)})" if plant.dt else ""
            return f"{count:,.0f} periods{span}"

        def within(sizes: Array) -> str:
            return ", ".join(
                f"{spell(k)} ± {at_least(most, 2)}" for k, most in zip(plant.state_names, sizes)
            )

        goal = "the equilibrium of the true plant" if wiring._moves else "the operating point"
        ranged = plant.uncertainty.ranges if wiring._moves and plant.uncertainty else ()
        if loose := [spell(k) for k in ranged if wiring.changes.get(k, "always") == "always"]:
            goal += f", taken at the nominal {' and '.join(loose)}"
        end = f"ends within {within(self.accuracy)} of {goal}" if self.floor else f"tends to {goal}"
        rows.append(("promise", f"From every proved start, the loop keeps each limit and {end}."))
        if self._moves:
            reach = np.linalg.norm(self._certificate.scaling[: plant._own], axis=1)
            text = f"At most {time(self.settling_periods)} after a start, it is within "
            text += f"{within(reach * self._moves.settled)} of that equilibrium"
            text += ", if the set point stays." if wiring.setpoints else "."
            when = ", at a sampling instant" * (plant._is_sampled and not self._moves.any_time)
            if steps := [spell(name) for name, how in wiring.changes.items() if how == "steps"]:
                text += (
                    f" From then on, at the nominal set point, {' and '.join(steps)} may step "
                    f"anywhere in range{when}, and the loop settles again in that time."
                )
            rows.append(("settling", text))
        elif self.decay:
            rows.append(
                ("decay", f"V falls by more than {at_most(self.decay)} of itself in each step")
            )
        if len(self._proof.wired.stages) > 1:
            text = "For any sequence of set points, the limits hold, and the loop settles at the "
            text += f"last one's equilibrium within {time(self.move_periods)}."
            offsets = zip(
                wiring.setpoints,
                self._proof.wired.offsets(),
                np.ptp([*wiring.setpoints.values()], axis=1),
            )
            off = [
                f"{spell(plant.state_names[j])} ± {at_least(most, 2)}"
                for j, most, span in offsets
                if most > _NO_OFFSET * (span or 1)
            ]
            text += (
                f" That is off the set point by up to {', '.join(off)}."
                if off
                else " That is at the set point itself."
            )
            rows.append(("moves", text))
        return rows


def wired_design(proof: Proof, *report: Any, starts: Any = None) -> WiredDesign:
    """The design of a proof that has just passed the exact check."""
    claim = proof.claim
    design = WiredDesign(
        **dict(zip(("method", "seconds", "notes", "history"), report)),
        **{key: getattr(claim, key) for key in ("gamma", "plant", "decay", "floor")},
        P=claim.V.P,
        controller=DynamicController(proof),
        ceiling=np.inf,
        ceiling_state=None,
        _certificate=proof.certificate,
        _cost=claim.cost,
        _starts=starts,
        _between=claim.path is not None,
        _moves=claim.moves,
    )
    vars(design).update(_fault=None, _proof=proof)
    return design
