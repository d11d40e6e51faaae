"""V is positive definite."""

from collections.abc import Iterator

from .setting import Condition, Setting


def positivity(setting: Setting) -> Iterator[Condition]:
    """A V of higher degree lies above a multiple of |x|², which also bounds its sublevel sets."""
    if not setting.V.is_ellipsoidal:
        yield Condition("V", setting.V.numerator(setting.x), [], strict=True, vanishes=True)
