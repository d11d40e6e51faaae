"""A proved design."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base.arrays import Array, as_number, frozen
from .._base.errors import InputError, VerificationError
from .._base.files import PathLike
from .._base.report import Report, Rows, at_most
from .._ceiling import Ceiling, confirmed
from .._laws.guard import GuardedController
from .._laws.running import RunningController
from .._proof.certificate import Certificate
from .._proof.check import Proof
from .._proof.claim import Claim
from .._proof.dynamics.data import confirm
from .._proof.lyapunov import Lyapunov
from .._proof.requirements import Cost
from .._proof.requirements.path_limits import path_limits
from .._proof.verified import Verified
from .._systems.files.records import plant_to_dict
from .._systems.plant import MARGINAL, as_rows
from .._systems.shapes import counted
from .comparison import Comparison, compare, cost_formula
from .region import Region, Uncentred, shape_of
from .summary import fractions, summary


@dataclass(frozen=True, repr=False, eq=False)
class Design(Region, Verified):
    """A controller, a region, and the exact proof that the one stabilises the plant on the other.

    The claim: at every x ≠ 0 with V(x) ≤ γ, and for every plant and disturbance that is allowed,
    u and x are within their limits, and either V(x⁺) < (1 − decay)·V(x) or V(x⁺) ≤ floor < γ.
    In continuous time, either dV/dt < −decay·V or V(x) < floor, and a cost is an integral.
    States and inputs are deviations from the operating point, except in `control`.

    Attributes
    ----------
    plant : BilinearSystem or NonlinearSystem
    P : ndarray, n×n
        The matrix of V = x'Px. A region that is no centred ellipsoid has only `V`.
    gamma : float
        The proved level. It is inf when the region is the whole space.
    decay : float
    floor : float
        The level that V ends below. It is 0 unless something keeps pushing the plant.
    controller : RationalController or GuardedController
    ceiling : float
        No controller of any form can prove a higher level with this V. It is inf if no limit was
        found, and it says nothing of other shapes.
    ceiling_state : ndarray or None
        A state on that level at which no admissible input gives the decrease, or the box ends.
    method : str
        The method that gave this design: what "auto" picked.
    seconds : float
    notes : tuple of str
        What the search wants you to know, such as a limit that stopped it.
    history : tuple of Region
        The proved regions on the way.
    """

    plant: Any
    decay: float
    controller: Any
    ceiling: float
    ceiling_state: Array | None
    method: str
    seconds: float
    notes: tuple[str, ...]
    history: tuple[Region, ...]
    _certificate: Certificate
    floor: float = 0.0
    _cost: Cost | None = None
    # The states from which a cost was minimised.
    _starts: Array | None = None
    # Whether a sampled plant's limits are claimed between the samples too.
    _between: bool = False

    @staticmethod
    def _of(
        proof: Proof, ceiling: Ceiling, *report: Any, controller: Any = None, starts: Any = None
    ) -> "Design":
        """The design of a proof that has just passed the exact check."""
        claim = proof.claim
        if claim.loop.is_wired:
            from .wired import wired_design

            return wired_design(proof, *report, starts=starts)
        if ceiling.level < claim.gamma:
            ceiling = Ceiling(np.inf)
        design = (Design if claim.V.is_quadratic else UncentredDesign)(
            **shape_of(claim.V),
            **dict(zip(("method", "seconds", "notes", "history"), report)),
            gamma=claim.gamma,
            plant=claim.plant,
            decay=claim.decay,
            controller=controller or claim.law,
            ceiling=ceiling.level,
            ceiling_state=None if ceiling.state is None else frozen(ceiling.state),
            _certificate=proof.certificate,
            floor=claim.floor,
            _cost=claim.cost,
            _starts=starts,
            _between=claim.path is not None,
        )
        vars(design).update(_fault=None, _has_ceiling=ceiling.state is not None)
        return design

    @property
    def Q(self) -> Array | None:
        """The weight of the states in the cost that `cost_bound` bounds, if there is one."""
        return None if self._cost is None else self._cost.Q

    @property
    def R(self) -> Array | None:
        """The weight of the inputs in that cost."""
        return None if self._cost is None else self._cost.R

    @property
    def open_loop_stable(self) -> bool:
        """Whether the linearised plant is stable with no input at all."""
        poles = np.linalg.eigvals(self.plant._linear.A)
        if self.plant._is_flow:
            return bool(poles.real.max() < -MARGINAL * np.abs(poles).max())
        return bool(np.abs(poles).max() < 1 - MARGINAL)

    def control(self, x: Any) -> Array:
        """The input at a state, both in the original units: u_eq + controller(x − x_eq)."""
        x = as_rows(x, "x", self.plant.n, "state")
        return self.plant.u_eq + self.controller(x - self.plant.x_eq)

    def start(self, setpoint: Any = None, *, fallback: Any = "law") -> RunningController:
        """The controller as it is deployed, with all its memory, at rest.

        Call the result once a period with the readings, in the original units. It runs the very
        step that `export` prints.

        Parameters
        ----------
        setpoint : array_like, optional
            The set point at which the plant rests now, in the order of the plant's `setpoints`.
            By default the nominal one. If the first readings rule that out, the reference starts
            from where they are, and moves to it.
        fallback : "law", "hold" or array_like
            What is applied outside the region: the proved law clipped, the last input, or a given
            safe input in the original units.

        Examples
        --------
        >>> from sosdesign import BilinearSystem, synthesize
        >>> run = synthesize(BilinearSystem(2, 1, 0, u_max=1), P=1).start(fallback=[0.25])
        >>> run([5.0]), run.status
        (array([0.25]), 'outside')
        """
        self._require_proof("controller to run")
        return RunningController(self._proof, self.controller, setpoint, fallback)

    def cost_bound(self, x: Any) -> Any:
        """A proved bound on Σ x'Qx + u'Ru from a state, or from each row of states.

        It holds under `controller` and under every `guard`, for every plant that is allowed, and
        it is inf outside the region. With a floor, the state never comes to rest, so the bound is
        on the sum until V first falls to floor / (1 − decay). In continuous time it is on the
        integral, until V first falls to the floor.
        """
        if self._cost is None:
            raise InputError("This design has no cost. minimize_cost gives one that has.")
        self._require_proof("bound")
        # The last factor covers the rounding of V.
        bound = np.where(self.contains(x), self.V(x) * self._cost_scale * (1 + 1e-9), np.inf)
        return bound if bound.ndim else float(bound)

    def guard(self, controller: Any) -> GuardedController:
        """Any law, changed as little as is needed to keep this design's claim.

        Parameters
        ----------
        controller : callable or array_like
            A function of the state, such as an MPC or a network, or a gain K for u = −K·x.

        Examples
        --------
        >>> from sosdesign import BilinearSystem, synthesize
        >>> law = synthesize(BilinearSystem(2, 1, 0, u_max=1), P=1).guard([[1.9]])
        >>> law([0.1]), law.interventions
        (array([-0.19]), 0)
        """
        self._require_proof("guard")
        return GuardedController(self._claim, controller, self._share)

    def tolerance(self, share: float = 0.9) -> "Tolerance":
        """The largest relative error under which this law and V are proved on most of the region.

        Parameters
        ----------
        share : float
            The share of the region's volume that must still be proved.
        """
        from .driver import tolerance_of

        if not 0 < (share := as_number(share, "share")) <= 1:
            raise InputError(f"share must be above 0 and at most 1, but is {share:g}.")
        design = tolerance_of(self, share)
        return Tolerance(design.plant.uncertainty.relative if design else 0.0, share, design)

    def verify(self) -> bool:
        """Prove the claim again, in rational and ball arithmetic and with no solver.

        Returns True, or raises `VerificationError` with the condition that fails.
        """
        claim = self._claim
        parts = "exponents", "numerators", "denominator"
        if not (claim.loop.is_wired or all(hasattr(claim.law, part) for part in parts)):
            raise VerificationError("The controller is neither a rational law nor a guarded one.")
        if isinstance(self.controller, GuardedController) and not _is_same(
            self.controller._claim, claim
        ):
            raise VerificationError("The controller's guard keeps another claim than this one.")
        if (spec := self.plant.uncertainty) and spec.data:
            confirm(spec.data, self.plant)
        Proof(claim, self._certificate).check()
        return True

    def compare(
        self, starts: Any = None, steps: int | None = None, *, Q: Any = None, R: Any = None
    ) -> Comparison:
        """The simulated cost, settling time and peak input, beside the open loop's and an LQR's.

        Parameters
        ----------
        starts : array_like, optional
            One state in each row. By default those that `minimize_cost` was given, or else seeded
            states spread over the region.
        steps : int, optional
            By default, until this design has settled, and at most 1,000, or in continuous time 200.
        Q, R : array_like, optional
            The weights of the cost and of the LQR. By default the design's own, or else those
            under which each state and input costs 1 at its range, so that units do not matter.
        """
        return compare(self, starts, steps, Q, R)

    def save(self, path: PathLike) -> None:
        """Write the design and its certificate to one JSON file, atomically."""
        from .file import save_design

        self._require_proof("file")
        save_design(self, path)

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self._claim, self._certificate)

    @cached_property
    def _claim(self) -> Claim:
        law = getattr(self.controller, "proved", self.controller)
        path = path_limits(self.plant, self._certificate.follows_law) if self._between else None
        return Claim.of(
            self.plant, self._V, self.gamma, self.decay, law, self.floor, self._cost, path
        )

    @property
    def _uncounted(self) -> Any:
        """The controller, with a guard's counts left as they are."""
        law = self.controller
        return law._afresh() if isinstance(law, GuardedController) else law

    @property
    def _share(self) -> float:
        """The share of the cost that the controller ties to the fall of V."""
        return getattr(self.controller, "_share", 1.0)

    @property
    def _cost_scale(self) -> float:
        assert self._cost is not None
        return self._cost.scale / self._share

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self.plant.state_names)

    @cached_property
    def _has_ceiling(self) -> bool:
        """Whether the ceiling's state bears it out, which in a changed copy it may not."""
        if self.ceiling_state is None or self._fault:
            return False
        claimed = Ceiling(self.ceiling, self.ceiling_state)
        return confirmed(self._claim, claimed) is claimed

    @property
    def _cost_sum(self) -> str:
        """What `cost_bound` bounds, as a formula."""
        return cost_formula(self.plant._is_flow)

    @property
    def _cost_end(self) -> str:
        """Where the sum that `cost_bound` bounds ends, in words."""
        if self.floor and self.decay and not self.plant._is_flow:
            return ", until V first falls to floor / (1 - decay)"
        return ", until V first reaches its floor" * bool(self.floor)

    def _require_proof(self, what: str) -> None:
        if self._fault:
            raise VerificationError(
                f"This design is not proved, so there is no {what}. {self._fault}"
            )

    def _title(self) -> str:
        plant = self.plant
        return f"Design for {counted(plant.n, 'state')} and {counted(plant.m, 'input')}"

    def _rows(self) -> Rows:
        return summary(self)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + fractions(self)


@dataclass(frozen=True, repr=False, eq=False)
class UncentredDesign(Design, Uncentred):
    """A design whose V is not x'Px."""

    P: ClassVar[Any] = Uncentred.P  # type: ignore[misc]
    _shape: Lyapunov = field(kw_only=True)


@dataclass(frozen=True, repr=False, eq=False)
class Tolerance(Report):
    """How much error a design bears. As a number it is `relative`.

    Attributes
    ----------
    relative : float
        Each entry of A − I, B and N may be off by this share of itself. It is 0 if none is proved.
    share : float
        The share of the region's volume on which that is proved.
    design : Design or None
        That proof, for the same rational law and the same V. It makes no claim about a cost.
    """

    relative: float
    share: float
    design: Design | None

    def __float__(self) -> float:
        return self.relative

    def _rows(self) -> Rows:
        error = f"each entry may be off by {at_most(100 * self.relative, 3)}% of itself"
        rows = [("bears", error if self.design else "no relative error that could be proved")]
        return [*rows, ("on", f"{100 * self.share:g}% of the region's volume, with the same law")]


def _is_same(a: Claim, b: Claim) -> bool:
    def numbers(claim: Claim) -> list[Any]:
        cost = vars(claim.cost).values() if claim.cost else [None] * 3
        path = claim.path and claim.path.for_any_input
        return [
            claim.gamma,
            claim.decay,
            claim.floor,
            path,
            claim.V.kind,
            *cost,
            *claim.V.parts.values(),
        ]

    same_plant = a.plant is b.plant or plant_to_dict(a.plant) == plant_to_dict(b.plant)
    return same_plant and all(map(np.array_equal, numbers(a), numbers(b)))
