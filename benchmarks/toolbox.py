"""The SOS toolbox on large and on high-degree problems. ``python -m benchmarks.toolbox``.

Times are CPU seconds. Polynomials are expanded, so that no square is given away. It fails if a
result is not proved or misses its known value.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import sympy as sp

from sosdesign import sos


def rosenbrock(n: int) -> Any:
    """The chained Rosenbrock function, whose minimum is 0."""
    x = sp.symbols(f"x:{n}")
    return sp.Add(*((100 * (b - a**2) ** 2 + (1 - a) ** 2).expand() for a, b in pairwise(x)))


def broyden(n: int) -> Any:
    """Broyden's tridiagonal function, whose minimum is 0."""
    x = [0, *sp.symbols(f"x:{n}"), 0]
    rows = ((3 - 2 * b) * b - a - 2 * c + 1 for a, b, c in zip(x, x[1:], x[2:]))
    return sp.Add(*((row**2).expand() for row in rows))


def all_coupled(n: int) -> Any:
    """A quartic in which every two variables share a term, and which no change of signs keeps."""
    x = sp.symbols(f"x:{n}")
    pairs = (a**2 * b**2 / n for i, a in enumerate(x) for b in x[:i])
    return sp.Add(*pairs, *(a**4 + a * x[i - 1] * x[i - 2] + a / 2 for i, a in enumerate(x)))


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What a call returns, and its CPU time."""
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def require(holds: Any, name: str) -> None:
    """End the run if a result is wrong."""
    if not holds:
        sys.exit(f"{name} falls short.")


def bounds() -> None:
    """A row for each lower bound. The memory is the process's peak so far."""
    x, y = sp.symbols("x y")
    T = sp.chebyshevt
    problems = [
        ("T20(x)² + x", (T(20, x) ** 2 + x).expand()),
        ("T8(x)² + T8(y)² + xy + x/3", (T(8, x) ** 2 + T(8, y) ** 2 + x * y + x / 3).expand()),
        ("all coupled, 40", all_coupled(40)),
        *((f"{f.__name__}, {n}", f(n)) for n in (10, 100, 1000) for f in (rosenbrock, broyden)),
    ]
    print("| problem | bound | gap | largest Gram side | seconds | save and open | peak MB |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, p in problems:
        bound, seconds = timed(sos.lower_bound, p)
        require(bound.certificate and len(bound.minimizers), name)
        assert bound.certificate
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "proof.json"
            filing = timed(bound.certificate.save, path)[1] + timed(sos.load_certificate, path)[1]
        side = max(block.gram.rows for block in bound.certificate.decompositions[0].blocks)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak >> (20 if sys.platform == "darwin" else 10)
        print(
            f"| {name} | {bound.value:.6g} | {bound.upper - bound.value:.0e} | {side} | "
            f"{seconds:.1f} | {filing:.1f} | {megabytes} |",
            flush=True,
        )


def constant_matrix(n: int = 27) -> None:
    """The least ⟨W, X⟩ over semidefinite X with three equalities, here and in plain cvxpy."""
    W = np.random.default_rng(0).integers(-5, 6, (n, n))

    def ours() -> sos.Solution:
        program = sos.Program()
        X = program.sos_matrix(n)
        program.require_equal([X.trace(), 100 * X[0, 1], X[2, 3] + X[4, 5]], [1, 1, 0])
        program.minimize(sp.Add(*(int(w) * entry for w, entry in zip(W.flat, X))))
        return program.solve()

    def plain() -> float:
        X = cp.Variable((n, n), PSD=True)
        equalities = [cp.trace(X) == 1, 100 * X[0, 1] == 1, X[2, 3] + X[4, 5] == 0]
        return cp.Problem(cp.Minimize(cp.sum(cp.multiply(W, X))), equalities).solve("CLARABEL")

    (solution, seconds), (value, reference) = timed(ours), timed(plain)
    require(solution and abs(solution.objective - value) < 1e-5, "sos_matrix")
    print(
        f"A {n}×{n} sos_matrix is built, solved and proved in {seconds:.2f} s. Plain cvxpy solves "
        f"it in {reference:.2f} s: a ratio of {seconds / reference:.1f}.\n"
    )


if __name__ == "__main__":
    # The first call loads the solvers, which is no part of any problem's time.
    sos.lower_bound(broyden(2))
    constant_matrix()
    bounds()
