"""LMI regions of the complex plane."""

from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_number, as_square, frozen
from ..._base.errors import InputError
from .._arguments import Plants, as_points, same_step

Block = tuple[Array, Array]


class Region:
    """The open, convex set of the z at which L + z M + z̄ M' is negative definite.

    These are the regions of Chilali and Gahinet, "H∞ design with pole placement constraints: an
    LMI approach". They intersect with ``&``, and ``z in region`` tests a point.

    Parameters
    ----------
    L, M : array_like
        Real square matrices of one size. L is symmetric.

    Examples
    --------
    >>> import sosdesign as sd
    >>> region = sd.linear.HalfPlane(-1) & sd.linear.Sector(0.7)
    >>> -2 + 1j in region, -2 + 3j in region
    (True, False)
    """

    # The time base that a region is meant for, as in `Plants`, and what an intersection is made of.
    _discrete: bool | None = None
    _dt: float = 0.0
    _parts: tuple["Region", ...] = ()

    def __init__(self, L: Any, M: Any) -> None:
        L = as_square(L, "L")
        M = as_square(M, "M", len(L))
        if not np.allclose(L, L.T, rtol=1e-9, atol=0):
            raise InputError("L must be symmetric.")
        self._define(f"Region({L.tolist()}, {M.tolist()})", [(L / 2 + L.T / 2, M)])

    def _define(self, name: str, blocks: list[Any]) -> "Region":
        self._name = name
        self._blocks: list[Block] = [
            (frozen(np.array(L, float)), frozen(np.array(M, float))) for L, M in blocks
        ]
        return self

    @property
    def L(self) -> Array:
        """The matrix L, with a diagonal block for each part of an intersection."""
        from scipy.linalg import block_diag

        return block_diag(*(L for L, _ in self._blocks))

    @property
    def M(self) -> Array:
        """The matrix M, with a diagonal block for each part of an intersection."""
        from scipy.linalg import block_diag

        return block_diag(*(M for _, M in self._blocks))

    def contains(self, points: Any) -> Any:
        """Whether each complex point is strictly inside: a bool, or an array of them."""
        inside = self._depth(as_points(points, "points")) > 0
        return inside if inside.ndim else bool(inside)

    def __contains__(self, point: Any) -> bool:
        return bool(np.all(self.contains(point)))

    def __and__(self, other: Any) -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        both = Region.__new__(Region)._define(f"{self} & {other}", self._blocks + other._blocks)
        both._parts = (self._parts or (self,)) + (other._parts or (other,))
        return both

    def __repr__(self) -> str:
        return self._name

    def _in_time(self, discrete: bool, dt: float) -> "Region":
        """What the region means in this time base, or an error if it means nothing there."""
        if self._discrete in (None, discrete):
            return self
        if discrete:
            raise InputError(
                f"{self} is for continuous time, but the plant, or another part of the region, is "
                "discrete. Use DiscreteDamping."
            )
        raise InputError(
            f"{self} is for discrete time, but the plant, or another part of the region, is "
            "continuous. Use Sector, or Settling without dt, or else give a discrete system."
        )

    def _depth(self, points: Any) -> Array:
        """Positive inside. For the named regions it is the distance to the edge."""
        z = np.asarray(points)[..., None, None]
        tops = [np.linalg.eigvalsh(L + z * M + z.conj() * M.T)[..., -1] for L, M in self._blocks]
        return -np.max(tops, axis=0)

    def _interval(self) -> tuple[float, float] | None:
        """The real points. A convex, symmetric region that has none is empty."""
        from scipy.linalg import eigvals

        edges = np.concatenate([eigvals(L, -M - M.T).real for L, M in self._blocks])
        ends = [-np.inf, *np.unique(edges[np.isfinite(edges)]), np.inf]
        far = 1 + 2 * np.abs(ends[1:-1]).max(initial=0)
        inside = [
            (low, high)
            for low, high in zip(ends, ends[1:])  # noqa: RUF007
            if self._depth(max(low, -far) / 2 + min(high, far) / 2) > 0
        ]
        return (float(inside[0][0]), float(inside[-1][1])) if inside else None

    def _shrunk(self, centre: float, fraction: float) -> "Region":
        """The region with each point moved this fraction of the way to a real point inside."""
        blocks = [((1 - fraction) * L - fraction * centre * (M + M.T), M) for L, M in self._blocks]
        return Region.__new__(Region)._define(self._name, blocks)


def _left_of(edge: float) -> Any:
    return [[-edge]], [[0.5]]


def _right_of(edge: float) -> Any:
    return [[edge]], [[-0.5]]


def _wedge(normal: complex, offset: float) -> Any:
    """The half-plane Re(z / normal) < offset, for a unit normal, and its mirror image."""
    c, s = normal.real / 2, normal.imag / 2
    return -offset * np.eye(2), [[c, s], [-s, c]]


def _damping(damping: Any) -> float:
    damping = as_number(damping, "damping")
    if not 0 <= damping < 1:
        raise InputError(
            f"damping must be at least 0 and less than 1, but is {damping:g}. It is a ratio, "
            "not an angle, and from 1 on the region is empty."
        )
    return damping


class HalfPlane(Region):
    """Re z < max_real. In continuous time, every mode decays faster than exp(max_real·t)."""

    def __init__(self, max_real: float) -> None:
        edge = as_number(max_real, "max_real")
        self._define(f"HalfPlane({edge:g})", [_left_of(edge)])


class Strip(Region):
    """min_real < Re z < max_real."""

    def __init__(self, min_real: float, max_real: float) -> None:
        low, high = as_number(min_real, "min_real"), as_number(max_real, "max_real")
        if low >= high:
            raise InputError(f"The strip is empty: min_real, {low:g}, is not below {high:g}.")
        self._define(f"Strip({low:g}, {high:g})", [_right_of(low), _left_of(high)])


class Disk(Region):
    """|z − center| < radius, for a real center. ``Disk(1)`` is stability in discrete time."""

    def __init__(self, radius: float, center: float = 0) -> None:
        r, c = as_number(radius, "radius"), as_number(center, "center")
        if r <= 0:
            raise InputError(f"The disk is empty: its radius must be positive, but is {r:g}.")
        name = f"Disk({r:g}, center={c:g})" if c else f"Disk({r:g})"
        self._define(name, [([[-r, -c], [-c, -r]], [[0, 1], [0, 0]])])


class Sector(Region):
    """The continuous-time poles whose damping ratio, −Re z / |z|, exceeds `damping`."""

    _discrete = False

    def __init__(self, damping: float) -> None:
        ratio = _damping(damping)
        block = _wedge(complex(np.sqrt(1 - ratio**2), ratio), 0) if ratio else _left_of(0)
        self._define(f"Sector({ratio:g})", [block])


class Settling(Region):
    """The poles whose modes fall to the fraction `band` of their start within `time`.

    With a sampling period `dt` this is the disk of radius band^(dt/time). With ``dt=0`` it is
    the half-plane Re z < ln(band)/time, for continuous time, but a design for a discrete system
    puts in that system's own `dt`.
    """

    def __init__(self, time: float, dt: float = 0, *, band: float = 0.02) -> None:
        time, dt = as_number(time, "time", positive=True), as_number(dt, "dt")
        band = as_number(band, "band", positive=True)
        if dt < 0 or band >= 1:
            raise InputError(f"dt must be at least 0 and band below 1, but are {dt:g}, {band:g}.")
        shape = Disk(band ** (dt / time)) if dt else HalfPlane(np.log(band) / time)
        self._define(f"Settling({time:g}, dt={dt:g}, band={band:g})", shape._blocks)
        self._time, self._band, self._dt, self._discrete = time, band, dt, True if dt else None

    def _in_time(self, discrete: bool, dt: float) -> Region:
        if not discrete:
            return super()._in_time(discrete, dt)
        if not dt:
            raise InputError(
                f"{self} needs a sampling time in discrete time, and the plant has none. "
                f"Give it as Settling({self._time:g}, dt=...)."
            )
        if self._dt and not same_step(self._dt, dt):
            raise InputError(
                f"{self} contradicts the sampling time {dt} of the plant, or of another part of "
                "the region. Leave out its dt."
            )
        return Settling(self._time, dt, band=self._band)


class DiscreteDamping(Region):
    """A convex set of discrete-time poles exp(s·dt) whose s has a damping ratio above `damping`.

    All such poles fill a heart, bounded by two logarithmic spirals, with a notch on the negative
    real axis. The part to the right of the notch is convex. This is a polygon inscribed in it.
    """

    _EDGES = 8
    _discrete = True

    def __init__(self, damping: float) -> None:
        from scipy.optimize import brentq

        ratio = _damping(damping)
        name = f"DiscreteDamping({ratio:g})"
        if not ratio:
            self._define(name, Disk(1)._blocks)
            return
        decay = ratio / np.sqrt(1 - ratio**2)
        notch = -np.exp(-np.pi * decay)
        # The spiral is furthest left at the second of these angles, and passes the notch before.
        last = brentq(
            lambda angle: np.cos(angle) + np.exp((angle - np.pi) * decay),
            np.pi / 4,
            np.pi - np.arctan(decay),
        )
        # Closer corners where the spiral is wide leave about equal areas outside the edges.
        steps = np.linspace(0, -np.expm1(-2 / 3 * decay * last), self._EDGES + 1)[:-1]
        corners = np.exp((1j - decay) * np.append(-1.5 / decay * np.log1p(-steps), last))
        normals = -1j * np.exp(1j * np.angle(np.diff(corners)))
        edges = [_wedge(n, (corner / n).real) for n, corner in zip(normals, corners[1:])]
        self._define(name, [*edges, _right_of(notch)])


def stability(discrete: bool, region: Region | None = None) -> Region:
    stable = Disk(1) if discrete else HalfPlane(0)
    return stable if region is None else region & stable


def as_region(region: Any, plants: Plants) -> Region:
    """The region in the plants' time base. Where they have none, its parts must agree on one."""
    if not isinstance(region, Region):
        raise InputError(
            f"region must be a region such as HalfPlane(-1) & Sector(0.7), but is "
            f"{repr(region)[:40]}. For exact poles, use place."
        )
    parts = region._parts or (region,)
    kinds = [plants.discrete, *(part._discrete for part in parts)]
    discrete = next((kind for kind in kinds if kind is not None), False)
    dt = plants.dt or max(part._dt for part in parts)
    return reduce(and_, (part._in_time(discrete, dt) for part in parts))
