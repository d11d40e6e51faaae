"""The conditions of an SOS proof, each written once for the SDP and for the exact check."""

from collections.abc import Iterator

from .decrease import decrease
from .setting import Condition, Law, Setting


def conditions(setting: Setting) -> Iterator[Condition]:
    """The fall of V, each requirement, and what a region that is no ellipsoid needs besides."""
    yield from decrease(setting)
    for requirement in setting.requirements:
        yield from requirement.conditions(setting)
    if not setting.V.is_ellipsoidal:
        walls = () if setting.walls is None else setting.polynomials(setting.walls)[0]
        for k, wall in enumerate(walls):
            yield Condition(f"wall[{k}]", wall, setting.region, lawless=True)
        # V lies above a multiple of |x|², which also bounds its sublevel sets.
        height = setting.V.numerator(setting.x)
        yield Condition("V", height, [], strict=True, vanishes=True, lawless=True)


__all__ = ["Condition", "Law", "Setting", "conditions"]
