"""The package's errors and its warning."""

from .text import for_stdout


class _Printable(Exception):
    """A message that prints in any encoding. `args` keeps it as it was written."""

    def __str__(self) -> str:
        return for_stdout(super().__str__())

    def __repr__(self) -> str:
        return for_stdout(super().__repr__())


class Error(_Printable):
    """The base of every error that sosdesign raises on purpose."""


class InputError(Error, ValueError):
    """An argument or a file is malformed, or outside what the method takes."""


class InfeasibleError(Error):
    """The problem is well posed, but no answer was found. The message says why."""


class SolverError(Error):
    """A solver is missing or broke down. This says nothing about whether an answer exists."""


class VerificationError(Error):
    """A certificate failed the exact check, so its claim is not proved."""


class AccuracyWarning(_Printable, UserWarning):
    """A result was returned, but with a shortfall or a risk that the message gives."""


class UnsupportedError(InputError, VerificationError):
    """A method, a check or an export was given a requirement that it cannot handle."""


class TimeLimitError(InfeasibleError, TimeoutError):
    """The time limit ended before anything was proved. That does not show that nothing can be."""
