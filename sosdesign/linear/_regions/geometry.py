"""A region's shape as the searches need it: a centre, heights, and nearest points."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InfeasibleError, InputError
from ..._base.report import numbers
from .._controllability import Movable, movable, radius
from .region import Region

# A mode this near to the edge, beside the plant's fastest, may be on either side of it.
_ON_THE_EDGE = 1e-13


class EmptyRegionError(InfeasibleError, InputError):
    """No gain has its poles in an empty region, and the fault is the argument's."""


@dataclass(frozen=True)
class RegionGeometry:
    """A region that is not empty, with its real points (low, high).

    `centre` is a real point that is about `size` inside the edge, where `size` is the scale of
    the poles that matter. Margins are fractions of the way to it.
    """

    region: Region
    low: float
    high: float
    centre: float
    size: float

    @classmethod
    def of(cls, region: Region, modes: Array) -> "RegionGeometry":
        low, high = real_points(region)
        edge = high if np.isfinite(high) else low if np.isfinite(low) else 0.0
        outside = np.abs(modes[region._depth(modes) <= 0] - edge)
        typical = np.sort(outside)[(len(outside) - 1) // 2] if len(outside) else 0.0
        size = max(abs(edge), typical, 1e-6 * np.abs(modes).max(initial=0)) or 1.0
        size = min(size, (high - low) / 2)
        return cls(region, low, high, edge - size if np.isfinite(high) else edge + size, size)

    @property
    def speed(self) -> float:
        """The size of the poles that are wanted."""
        return max(abs(self.centre), self.size)

    def shrunk(self, fraction: float) -> "RegionGeometry":
        low, high = ((1 - fraction) * end + fraction * self.centre for end in (self.low, self.high))
        return RegionGeometry(
            self.region._shrunk(self.centre, fraction), low, high, self.centre, self.size
        )

    def squared_heights(self, x: Array) -> tuple[Array, Array]:
        """For each part of the region that limits Im z, its square at Re z = x, and the slope."""
        squares, slopes = [], []
        for L, M in self.region._blocks:
            if (M == M.T).all():
                continue
            # x + iy is inside while y·i(M − M') ≺ −L − x (M + M').
            values, axes = np.linalg.eigh(-L - x[:, None, None] * (M + M.T))
            floor = np.finfo(float).eps * self.size * np.abs(M).max()
            root = axes / np.sqrt(np.maximum(values, floor))[:, None]
            rates, vectors = np.linalg.eigh(root.transpose(0, 2, 1) @ (1j * (M - M.T)) @ root)
            v = (root @ vectors)[:, :, -1]
            squares.append(rates[:, -1] ** -2.0)
            slopes.append(-2 * squares[-1] * np.einsum("ki,ij,kj->k", v.conj(), M + M.T, v).real)
        shape = (len(squares), len(x))
        return np.reshape(squares, shape), np.reshape(slopes, shape)

    def height(self, x: float) -> float:
        return float(np.sqrt(self.squared_heights(np.array([x]))[0].min(initial=np.inf)))

    def nearest(self, poles: Array) -> Array:
        """Each pole, or the nearest point of the edge if it is outside."""
        poles = np.array(poles, dtype=complex)
        for i in np.flatnonzero(self.region._depth(poles) <= 0):
            x, y = self._nearest(poles[i].real, abs(poles[i].imag))
            poles[i] = complex(x, np.copysign(y, poles[i].imag))
        return poles

    def _nearest(self, x: float, y: float) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        best = float(np.clip(x, self.low, self.high))
        if y > self.height(best):
            span = abs(complex(x, y) - self.centre)
            best = minimize_scalar(
                lambda t: (t - x) ** 2 + max(0, y - self.height(t)) ** 2,
                bounds=(max(self.low, x - span), min(self.high, x + span)),
                options={"xatol": 1e-6 * self.size},
            ).x
        return best, min(y, self.height(best))

    def separated(self, poles: Array, gap: float) -> Array:
        """The poles, with each cluster spread along the edge until they are about `gap` apart.

        Rounding moves a k-fold pole by its k-th root. Spreading the poles cures that for far
        less gain than moving them all inward.
        """
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(np.abs(poles[:, None] - poles) <= gap)
        spread = []
        for cluster in (poles[labels == label] for label in range(count)):
            k = len(cluster)
            offsets = 0.5j * gap * k * np.sin(np.pi / 2 * np.arange(1 - k, k, 2) / k)
            if cluster.imag.min() > 0:
                spread += [cluster.mean() + offsets, np.conj(cluster.mean() + offsets)]
            elif cluster.imag.max() >= 0:
                spread.append(cluster.real.mean() + offsets)
        return self.nearest(np.concatenate(spread))

    def ring(self, count: int) -> Array:
        """Poles spread evenly on a circle well inside, where they are least sensitive."""
        reach = 0.5 * min(self.size, self.height(self.centre))
        upper = np.exp(1j * np.pi * (2 * np.arange(count // 2) + 1) / count)
        return self.centre + reach * np.concatenate([upper, upper.conj(), [-1] * (count % 2)])


def real_points(region: Region) -> tuple[float, float]:
    interval = region._interval()
    if interval is None:
        raise EmptyRegionError(f"The region {region} is empty: no pole can lie in it.")
    return interval


def movable_into(
    A: Array, B: Array, region: Region, where: str = "", C: Array | None = None
) -> Movable:
    """The part of the plant that feedback moves, once the rest is known to lie in the region."""
    shape = RegionGeometry.of(region, np.linalg.eigvals(A))
    plant = movable(A, B, C, shape.speed)
    for modes, kind, cause in (
        (plant.uncontrollable, "uncontrollable", "no input reaches it"),
        (plant.unobservable, "unobservable", "no output shows it"),
    ):
        depths = region._depth(modes)
        if (depths <= _ON_THE_EDGE * radius(A)).any():
            raise InfeasibleError(
                f"The mode at {numbers(modes[depths.argmin()], 6)}{where} is {kind} and outside "
                f"the region {region}: {cause}, so no gain moves it."
            )
    return plant
