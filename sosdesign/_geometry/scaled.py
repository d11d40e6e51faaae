"""The plant in coordinates in which the region is the unit ball, and all is of order one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._systems.plant import Model, Plant
from .frames import inverse_of

# Where V hardly drifts by itself, the rate is this share of what the inputs can do.
_LEAST_RATE_SHARE = {False: 1e-3, True: 0.1}
# A change of V by less than this share of itself is rounding.
NO_DRIFT = 1e-12
# Up to this norm of A, x⁺ is near enough to A·x for the slack variable to be measured from there.
_LARGEST_SHIFT = 1.5
# An entry this small beside its neighbours is what rounding left of a zero.
_DUST = 3e-14


def without_dust(model: Model) -> Model:
    """The matrices with rounding dust set to zero. They choose scales, and are never proved."""
    from scipy.linalg.lapack import dgebal

    A, B, N = model
    size = np.abs(np.diag(A)).max()
    # A product of opposite entries has no unit. Where it is no dust, it tells the states' units.
    cycles = np.where(np.abs(A * A.T) > _DUST * size**2, A, 0.0)
    unit = dgebal(cycles, scale=1, permute=0)[3][:, None]
    own = np.abs(np.diagonal(N, axis1=1, axis2=2)).max(axis=1)[:, None, None]
    sizes = size * unit / unit.T, np.abs(B / unit).max(axis=0) * unit, own * unit / unit.T
    return Model(*(np.where(np.abs(M) < _DUST * each, 0.0, M) for M, each in zip(model, sizes)))


@dataclass(frozen=True, eq=False)
class Scaled:
    """A plant's bilinear part in y, where x = T·y, and its scales. Inputs keep their units."""

    plant: Plant
    T: Array
    decay: float = 0.0

    @cached_property
    def model(self) -> Model:
        """The matrices in y."""
        inverse = inverse_of(self.T)
        A, B, N = without_dust(self.plant._model if self.plant._is_bilinear else self.plant._linear)
        return Model(inverse @ A @ self.T, inverse @ B, inverse @ N @ self.T)

    @cached_property
    def limit(self) -> Array:
        """How far each input may go both ways. With a limit of zero, it is held at zero."""
        return self.plant._input_room

    @cached_property
    def effect(self) -> Array:
        """How far a unit of each input can move a state of the unit ball."""
        _, B, N = self.model
        return np.linalg.norm(B, axis=0) + np.linalg.svd(N, compute_uv=False)[:, 0]

    @cached_property
    def active(self) -> Array:
        """The inputs that a smooth law can use."""
        return (self.limit > 0) & (self.effect > 0)

    @cached_property
    def drift(self) -> float:
        """The most by which V changes in a step or a unit of time with no input, as its share."""
        A = self.model.A
        changes = A + A.T if self.plant._is_flow else A.T @ A - np.eye(len(A))
        return float(np.abs(np.linalg.eigvalsh(changes)).max())

    @cached_property
    def speed(self) -> float:
        """The rate at which a state may move by about its own length: once a step, if any."""
        if not self.plant._is_flow:
            return 1.0
        own = float(np.linalg.norm(self.model.A, 2)) + self.decay
        return own or (self._push if 0 < self._push < np.inf else 1.0)

    @property
    def _push(self) -> float:
        return float(self.limit[self.active] @ self.effect[self.active])

    @cached_property
    def rate(self) -> float:
        """The size of a typical change of V, by which the decrease condition is divided."""
        least = _LEAST_RATE_SHARE[self.plant._is_flow] * min(self.speed, self._push)
        return min(self.plant._time.fastest, max(self.drift + self.decay, least)) or self.speed

    @cached_property
    def shift(self) -> float:
        """The multiple of −A·y from which the slack variable z is measured."""
        return min(1.0, _LARGEST_SHIFT / max(float(np.linalg.norm(self.model.A, 2)), 1.0))

    @cached_property
    def input_unit(self) -> Array:
        """A typical size of each input, or 0 for one that is not used."""
        needed = np.sqrt(self.rate * self.speed) / np.where(self.active, self.effect, 1.0)
        return np.where(self.active, np.minimum(self.limit, needed), 0.0)

    def input_matrices(self, y: Array) -> Array:
        """G(y) = [N₁y + b₁, …] for each row of y, as an array of n×m matrices."""
        _, B, N = self.model
        return (y @ N.transpose(0, 2, 1)).transpose(1, 2, 0) + B

    @cached_property
    def natural_radii(self) -> Array:
        """The radii at which an input saturates, or its bilinear term rivals its linear one."""
        _, B, N = self.model
        push = np.linalg.norm(B, axis=0)
        # With no drift to overcome, an input saturates where it can just undo the state.
        drift = self.drift + self.decay
        if drift <= NO_DRIFT * self.speed:
            drift = self.speed if self.model.A.any() else 1.0
        with np.errstate(all="ignore"):
            limits = np.abs([self.plant.u_min, self.plant.u_max]) / drift
            radii = np.append(push * limits, push / np.linalg.svd(N, compute_uv=False)[:, 0])
        radii = radii[(radii < 1e130) & (radii > 0)]
        # Rounding dust in B or N gives a radius that says nothing of the plant.
        radii = radii[np.abs(np.log10(radii / np.median(radii))) < 12] if len(radii) > 2 else radii
        return radii if radii.size else np.ones(1)

    @property
    def typical_radius(self) -> float:
        """A radius around which the plant stops behaving like its linearisation."""
        return float(np.exp(np.log(self.natural_radii).mean()))

    @cached_property
    def local_gap(self) -> tuple[float, Array]:
        """The decrease left near the origin with the best linear law, and where it is least.

        It is a share of V for each step, or in a flow, for each 1 / speed.
        """
        A, B, _ = self.model
        B = B[:, self.active & B.any(axis=0)]
        B = B / np.linalg.norm(B, axis=0)
        if self.plant._is_flow:
            # A high gain lowers V at any rate, except at states where the inputs have no grip.
            free = np.linalg.svd(B)[0][:, np.linalg.matrix_rank(B, 1e-12) if B.size else 0 :]
            if not free.size:
                return 1.0, B[:, 0]
            values, vectors = np.linalg.eigh(free.T @ (A + A.T) @ free)
            return float(-self.decay - values[-1]) / self.speed, free @ vectors[:, -1]
        rest = A - B @ np.linalg.lstsq(B, A, rcond=1e-12)[0]
        values, vectors = np.linalg.eigh(rest.T @ rest)
        return float(1 - self.decay - values[-1]), vectors[:, -1]
