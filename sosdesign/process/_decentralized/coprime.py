"""The left coprime factorisation (1) of Gündeş and Özgüler, in lower triangular form."""

from dataclasses import dataclass

from .._models.polynomials import S, valuation
from .._models.rational_function import Ratio
from .plant import Matrix, TwoByTwoPlant


@dataclass(frozen=True)
class Factors:
    """P = D⁻¹N, with D = [[Z^(m−1), 0], [D₂₁, Z^(w−1)]], Z = s/(s + α) and N, D₂₁ stable."""

    N: Matrix
    D21: Ratio
    m: int
    w: int
    n: int | None  # N₁₁ = Zⁿ·G₁ with G₁(0) ≠ 0; None when N₁₁ = 0.
    Z: Ratio

    @property
    def D(self) -> Matrix:
        Z = self.Z
        return {
            (0, 0): Z ** (self.m - 1),
            (0, 1): Ratio(0),
            (1, 0): self.D21,
            (1, 1): Z ** (self.w - 1),
        }


def factorise(plant: TwoByTwoPlant, alpha: float) -> Factors:
    """Factorise a plant whose only unstable poles are at the origin.

    The first row needs Z to the highest order r of its poles. The pair is coprime exactly when
    det D holds all δ of the plant's integrators and no more, which leaves δ − r for the second
    row. D₂₁ then cancels what is left of that row's pole in the column where the first row has
    order r. In the other column the rest is Z^(δ−r)·det P over that entry, which has no pole.
    """
    P, s = plant.P, Ratio(S)
    Z = s / (s + alpha)
    j = max((0, 1), key=lambda column: P[0, column].integrators)
    first = P[0, j].integrators
    second = plant.integrators - first
    D21 = Ratio(0)
    if first:
        lags = (s + alpha) ** (first - 1)
        D21 = Ratio((-(Z**second) * P[1, j] / P[0, j] * lags).laurent(0, first)) / lags
    N = {(0, k): Z**first * P[0, k] for k in (0, 1)}
    N |= {(1, k): D21 * P[0, k] + Z**second * P[1, k] for k in (0, 1)}
    return Factors(N, D21, first + 1, second + 1, valuation(N[0, 0].num) if N[0, 0] else None, Z)
