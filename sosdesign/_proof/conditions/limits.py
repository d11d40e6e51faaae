"""The inputs and the states keep their limits on the region."""

from collections.abc import Iterator

from .setting import Condition, Setting


def input_limits(setting: Setting) -> Iterator[Condition]:
    """c₀·(1 − uᵢ / limit) is nonnegative on the allowed side of a limit of either sign."""
    law, region = setting.law, setting.region
    for key, i, limit in setting.limits:
        yield Condition(key, law.denominator - law.numerators[i] * (1 / limit), region)


def state_limits(setting: Setting) -> Iterator[Condition]:
    """The region stays on one side of each wall. An ellipsoid is checked in closed form instead."""
    if setting.walls is not None and not setting.V.is_ellipsoidal:
        for k, wall in enumerate(setting.polynomials(setting.walls)[0]):
            yield Condition(f"wall[{k}]", wall, setting.region, lawless=True)
