"""What every result that calls itself proved has in common."""

from collections.abc import Callable
from functools import cached_property

from .._base.errors import VerificationError


class Verified:
    """A result with an exact check, `verify`."""

    verify: Callable[..., bool]

    @cached_property
    def _fault(self) -> str | None:
        """Why the check fails. A copy with changed fields is checked before it says "proved"."""
        try:
            self.verify()
        except VerificationError as error:
            return str(error)
        return None
