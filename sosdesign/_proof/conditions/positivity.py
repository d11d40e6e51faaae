"""V is positive definite."""

from collections.abc import Iterator

from .setting import Condition, Setting


def positivity(setting: Setting) -> Iterator[Condition]:
    """A V of higher degree lies above a multiple of |x|², which also bounds its sublevel sets."""
    if not setting.V.is_ellipsoidal:
        height = setting.V.numerator(setting.x)
        yield Condition("V", height, [], strict=True, vanishes=True, lawless=True)
