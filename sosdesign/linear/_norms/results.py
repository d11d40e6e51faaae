"""What the H₂, H∞ and mixed designs return."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

from ..._base.arrays import Array
from ..._base.errors import VerificationError
from ..._base.report import Rows, numbers
from .._regions.certified_gain import CertifiedGain
from .channel import PerformanceChannel


@dataclass(frozen=True, repr=False, eq=False)
class NormDesign(CertifiedGain):
    """A state feedback with a proved bound on the H₂ or H∞ norm from w to z.

    It has the attributes and methods of `CertifiedGain`, whose region includes stability, and
    these.

    Attributes
    ----------
    bound : float
        A bound on the norm, over the whole of a polytope, proved in rational arithmetic.
    norm : float
        The closed loop's norm in floats, from its Gramian or its peak gain, at the worst vertex.
        It is at most `bound`.
    X_bound : ndarray of fractions.Fraction
        The Lyapunov matrix that proves `bound`. It is often the same as `X`.
    """

    bound: float
    norm: float
    X_bound: Array
    _channel: PerformanceChannel

    def verify(self) -> None:
        """Check the region and the bound in rational arithmetic, or raise `VerificationError`."""
        super().verify()
        self._verify_bound(self._channel, self.X_bound, self.bound)

    def _verify_bound(self, channel: PerformanceChannel, X: Array, bound: float) -> None:
        if not channel.proves(X, self._plants, self.K, bound):
            raise VerificationError(
                f"The certificate does not prove an {channel.kind} norm of at most {bound:.6g}."
            )

    def _title(self) -> str:
        return f"{self._channel.kind} state feedback"

    def _figures(self) -> Rows:
        return _norm_rows(self._channel, self.norm, self.bound)


@dataclass(frozen=True, repr=False, eq=False)
class MixedDesign(NormDesign):
    """A state feedback with proved bounds on the H₂ norm of one output and the H∞ norm of another.

    It has the attributes and methods of `NormDesign`, which are those of the H₂ norm, and these.

    Attributes
    ----------
    hinf_bound, hinf_norm : float
        The same as `bound` and `norm`, for the H∞ norm. `hinf_bound` is at most `gamma`.
    X_hinf : ndarray of fractions.Fraction
        The Lyapunov matrix that proves `hinf_bound`.
    """

    hinf_bound: float
    hinf_norm: float
    X_hinf: Array
    _hinf_channel: PerformanceChannel

    def verify(self) -> None:
        """Check the region and both bounds in rational arithmetic, or raise an error."""
        super().verify()
        self._verify_bound(self._hinf_channel, self.X_hinf, self.hinf_bound)

    def _title(self) -> str:
        return "Mixed H₂/H∞ state feedback"

    def _figures(self) -> Rows:
        hinf = _norm_rows(self._hinf_channel, self.hinf_norm, self.hinf_bound)
        return [*super()._figures(), *hinf]


def _norm_rows(channel: PerformanceChannel, norm: float, bound: float) -> Rows:
    # Rounded up, so that what is printed is true as well.
    shown = numbers(float(Context(6, ROUND_CEILING).create_decimal(repr(bound))), 6)
    return [(f"{channel.kind} norm", f"{norm:.6g}"), ("bound", f"{shown}, proved exactly")]
