"""What every requirement supplies. Whatever it leaves out is refused, and never skipped."""

from collections.abc import Iterable
from typing import ClassVar

from ..._base.errors import UnsupportedError
from ..conditions.setting import Condition, Setting


class Requirement:
    """Something that must hold at every state of the region."""

    name: ClassVar[str]

    def conditions(self, setting: Setting) -> Iterable[Condition]:
        """The forms that must be nonnegative, for the SOS program and for its exact check."""
        raise _refusal(self, "The SOS proof")


def admit(requirements: Iterable[Requirement], user: str, *kinds: type[Requirement]) -> None:
    """Refuse by name any requirement that is of none of the kinds that its user handles."""
    for requirement in requirements:
        if type(requirement) not in kinds:
            raise _refusal(requirement, user)


def _refusal(requirement: Requirement, user: str) -> UnsupportedError:
    return UnsupportedError(f"{user} cannot handle the requirement {requirement.name!r}.")
