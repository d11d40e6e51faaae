"""A certificate: exact identities that can be saved, and checked again with no solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.errors import InputError
from ..._base.files import PathLike, read_json
from ..._base.report import Report, Rows
from ..._proof.sos.identity import Identity
from .decomposition import Decomposition
from .file import decode, write

_SHOWN = 4


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Report):
    """Identities in rational arithmetic, each of which proves a polynomial nonnegative on a set.

    Attributes
    ----------
    variables : tuple of sympy symbols
        The user's, and then the z of any matrix.
    """

    variables: tuple[Any, ...]
    _identities: tuple[Identity, ...]

    @property
    def decompositions(self) -> tuple[Decomposition, ...]:
        """The identities: one for each constraint, and more if floats can be read in two ways."""
        return tuple(Decomposition(identity, self.variables) for identity in self._identities)

    def verify(self) -> bool:
        """Check every identity and every Gram matrix exactly. It needs no solver.

        Returns True, or raises `VerificationError`.
        """
        for k, identity in enumerate(self._identities):
            identity.check(f"claim {k}")
        return True

    def save(self, path: PathLike) -> None:
        """Write the certificate as one JSON file that stands alone, atomically."""
        write(path, [symbol.name for symbol in self.variables], self._identities)

    def _title(self) -> str:
        count = len(self._identities)
        return f"Certificate of {count} claim{'s' * (count != 1)}"

    def _rows(self) -> Rows:
        rows = [row for each in self.decompositions[:_SHOWN] for row in each._rows()]
        more = len(self._identities) - _SHOWN
        return rows + [("and", f"{more} more")] * (more > 0)


def load_certificate(path: PathLike) -> Certificate:
    """Read a saved certificate, and check it exactly. It needs no solver.

    The file says what it proves: compare `Certificate.decompositions` with what you expect.

    Raises
    ------
    InputError
        If the file is malformed, of a later version, or past a limit on its size.
    VerificationError
        If an identity does not hold, or a Gram matrix is not positive semidefinite.
    """
    from sympy import Symbol

    data = read_json(path)
    try:
        names, identities = decode(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return certify([Symbol(name) for name in names], identities)


def certify(symbols: Sequence[Any], identities: Sequence[Identity]) -> Certificate:
    """A certificate of the identities' own claims, which have then passed the exact check."""
    certificate = Certificate(tuple(symbols), tuple(identities))
    certificate.verify()
    return certificate


def ring_symbols(variables: Sequence[Any], n: int) -> list[Any]:
    """The variables, and then symbols z0, z1, ... for the rest of a ring of n."""
    from sympy import Symbol

    stem, names = "z", {symbol.name for symbol in variables}
    while any(f"{stem}{i}" in names for i in range(n)):
        stem += "z"
    return [*variables, *(Symbol(f"{stem}{i}") for i in range(n - len(variables)))]
