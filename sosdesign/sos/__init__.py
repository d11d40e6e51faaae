"""Sum-of-squares programming in sympy, where "proved" means an exact certificate."""

from ._bounds.bound import Bound, lower_bound
from ._certificate import Certificate, load_certificate
from ._certificate.decomposition import Decomposition, GramBlock
from ._modelling.program import Constraint, Program
from ._modelling.schur import schur_form
from ._modelling.solution import Solution
from ._proving.verdict import Verdict, is_sos

__all__ = [
    "Bound",
    "Certificate",
    "Constraint",
    "Decomposition",
    "GramBlock",
    "Program",
    "Solution",
    "Verdict",
    "is_sos",
    "load_certificate",
    "lower_bound",
    "schur_form",
]
