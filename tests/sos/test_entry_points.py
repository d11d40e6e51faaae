import copy
import copyreg
import pickle

import flint
import pytest
import sympy as sp
from sympy.abc import x
from threadpoolctl import threadpool_info, threadpool_limits

import sosdesign as sd
from sosdesign._gram.semidefinite import SemidefiniteProgram
from sosdesign.sos import Program, is_sos, lower_bound


def solved(v=x, bisect=False):
    program = Program(v)
    a = program.parameter() if bisect else program.scalar()
    program.require_sos(v**4 - v + a)
    if bisect:
        return program.bisect(a, 2, 0, tolerance=0.1)
    program.minimize(a)
    return program.solve()


CALLS = {
    "is_sos": lambda v=x: is_sos(v**4 - v + 1),
    "lower_bound": lambda v=x: lower_bound(v**10 - v, ge=[2 - v**2]),
    "solve": solved,
    "bisect": lambda v=x: solved(v, bisect=True),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@each_call
@pytest.mark.parametrize(
    "kind", [{"commutative": False}, {"complex": True}, {"imaginary": True}, {"real": False}]
)
def test_a_variable_that_is_no_real_number_is_refused(call, kind):
    with pytest.raises(sd.InputError, match="real variables only"):
        call(sp.Symbol("a", **kind))


@each_call
def test_results_pickle_and_flint_is_left_as_it_was(call):
    precision, result = flint.ctx.prec, call()
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert twin.certificate.verify() and str(twin) == str(result)
    assert flint.ctx.prec == precision
    # Dask registers every class of exception, flint's among them.
    kinds = [kind for kind in copyreg.dispatch_table if not issubclass(kind, Exception)]
    assert not any("flint" in kind.__module__ for kind in kinds)


@each_call
def test_blas_runs_on_one_thread_and_is_restored(call, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, solve = set(), SemidefiniteProgram._solve
    call()
    monkeypatch.setattr(
        SemidefiniteProgram, "_solve", lambda *a: seen.update(threads()) or solve(*a)
    )
    with threadpool_limits(2):
        before = threads()
        call()
        assert seen == {1} and threads() == before
