"""What every design with a Lyapunov certificate has in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq_mat

from ..._base.arrays import Array, frozen
from ..._base.errors import SolverError, VerificationError
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers
from ..._proof.linear.regions import proves_region
from .._arguments import Plants
from .._placement.characteristic import roots
from .._placement.conditioning import condition_number, condition_text
from .._pole_plot import pole_plot
from .certificate import as_fractions
from .region import Region


@dataclass(frozen=True, repr=False, eq=False)
class CertifiedGain(Report):
    """A state feedback with an exact proof that its poles lie in a region.

    Attributes
    ----------
    K : ndarray
        The gain of u = −K x, m×n, or of u = −K y, m×p.
    region : Region
        The region that is proved.
    poles : ndarray
        The roots of the exact characteristic polynomial. A polytope has a row for each vertex.
    margin : float
        The least distance from a pole to the region's edge. For a general ``Region(L, M)`` it is
        the least eigenvalue of −(L + z M + z̄ M').
    condition : float
        The condition number of the closed loop's unit eigenvectors, at the worst vertex. It is
        infinite for a Jordan block.
    X : ndarray of fractions.Fraction
        The certificate: X ≻ 0 and L ⊗ X + M ⊗ (A − B K) X + M' ⊗ X (A − B K)' ≺ 0 at every
        vertex. It is exact, since floats cannot always hold one. ``X.astype(float)`` rounds it.
    """

    K: Array
    region: Region
    poles: Array
    margin: float
    condition: float
    X: Array
    _plants: Plants

    def verify(self) -> None:
        """Check the certificate in rational arithmetic, and raise `VerificationError` if not."""
        if not proves_region(self.X, self._plants.loops(self.K), self.region._blocks):
            raise VerificationError(f"X does not prove that the poles lie in {self.region}.")

    def plot(self, *, ax: Any = None, path: PathLike | None = None) -> Any:
        """Draw the region, and the poles of the open and the closed loop. Returns the axes."""
        plants = self._plants
        return pole_plot(
            plants.A, self.poles, ax, path, depth=self.region._depth, discrete=plants.discrete
        )

    def _figures(self) -> Rows:
        return []

    def _rows(self) -> Rows:
        count = len(self._plants.A)
        scope = f" for a polytope of {count} plants" if count > 1 else ""
        return [
            ("K", numbers(self.K, 6)),
            *self._figures(),
            ("region", f"{self.region}, proved exactly{scope}"),
            ("poles", numbers(self.poles)),
            ("margin", f"{self.margin:.3g}"),
            ("condition", condition_text(self.condition)),
        ]


def certified_fields(
    plants: Plants, region: Region, K: Array, X: fmpq_mat | None
) -> dict[str, Any]:
    """The fields of a `CertifiedGain`, once X has passed the exact check."""
    loops = plants.loops(K)
    if X is None or not proves_region(X, loops, region._blocks):
        raise SolverError(
            f"The gain that was found failed the exact check of {region}: the problem is too "
            "ill-conditioned. Choose a region that is wider, or nearer to the open loop's poles."
        )
    poles = np.array([roots(closed.charpoly()) for closed in loops])
    return {
        "K": frozen(K + 0.0),
        "region": region,
        "poles": frozen(poles if len(poles) > 1 else poles[0]),
        "margin": float(region._depth(poles).min()),
        "condition": max(map(condition_number, loops)),
        "X": as_fractions(X),
        "_plants": plants,
    }
