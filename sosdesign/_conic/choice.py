"""Which solver suits a program, and whether the program fits in memory."""

import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._base.arrays import as_choice
from .._base.errors import InputError, SolverError

# Clarabel factors a dense block with a row for each entry of a cone, so its work grows as the
# sixth power of the cone's side. Past the work of one cone of this side, SCS is faster.
_LARGEST_INTERIOR_SIDE = 46
# Measured peaks: Clarabel's bytes for each entry of those dense blocks, and the bytes that
# assembly, cvxpy, SCS and the exact check together take for each entry of a cone.
_BYTES_PER_DENSE_ENTRY = 64
_BYTES_PER_CONE_ENTRY = 11_000
# Address space that is mapped but hardly touched, measured on Linux. It counts only against a
# limit such as `ulimit -v`, where OpenBLAS retries a failed allocation for ever. scipy and SCS
# each bring an OpenBLAS, with a stack and a buffer for each thread, and all three copies, with
# numpy's, map a work buffer at their first large product. That of SCS is the largest.
_LIBRARY_BYTES = 220e6
_BYTES_PER_BLAS_THREAD = 45e6
_WORK_BUFFER_BYTES, _SCS_BUFFER_BYTES = 70e6, 140e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_FIRST_ORDER = ("SCS", "COSMO")


def choose_solver(sides: Sequence[int], solver: str | None = None) -> str:
    """The solver named, or the faster one for semidefinite cones with these sides."""
    if solver is None:
        work = sum(_entries(side) ** 3 for side in sides)
        return "CLARABEL" if work <= _entries(_LARGEST_INTERIOR_SIDE) ** 3 else "SCS"
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

    name = as_choice(solver, "solver", SOLVER_MAP_CONIC)
    if name not in _installed():
        raise SolverError(
            f"The solver {name} is not installed. cvxpy has {', '.join(_installed())} here."
        )
    return name


def memory_needed(sides: Sequence[int], solver: str) -> float:
    """An estimate, in bytes, of the peak memory of a solve with these semidefinite cones."""
    entries = [float(_entries(side)) for side in sides]
    dense = 0.0 if solver in _FIRST_ORDER else sum(count**2 for count in entries)
    return _BYTES_PER_CONE_ENTRY * sum(entries) + _BYTES_PER_DENSE_ENTRY * dense


def check_memory(sides: Sequence[int], solver: str, advice: str) -> None:
    """Refuse a program that cannot fit, before it is built. `advice` names the cheaper choices."""
    needed, (available, bound) = memory_needed(sides, solver), _memory_available(solver)
    if needed <= available:
        return
    if available <= 0:
        raise InputError(f"There is no memory left for a solver {bound}.")
    if memory_needed(sides, "SCS") <= _memory_available("SCS")[0]:
        advice = f"solver='SCS' would fit. {advice}"
    raise InputError(
        f"The program is too large: its biggest matrix is {max(sides)}×{max(sides)}, and "
        f"{solver} would need about {_size(needed)} of memory, where {_size(available)} is "
        f"available {bound}. {advice}"
    )


def _size(count: float) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _entries(side: int) -> int:
    return int(side) * (int(side) + 1) // 2


@cache
def _installed() -> list[str]:
    import cvxpy

    return list(cvxpy.installed_solvers())


def _memory_available(solver: str) -> tuple[float, str]:
    """The bytes that this process can still take, and words for what bounds them.

    What other processes hold is left out, so that a busy machine does not change a plan.
    """
    if sys.platform == "win32":
        return 16e9, "by assumption on Windows"
    import resource

    held = _held()
    resident = held.get("VmRSS", 0)
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    rooms: list[tuple[float, str]] = [(total - resident, "on this machine")] if total > 0 else []
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            rooms.append((float(Path(file).read_text()) - resident, "in this container"))
    unloaded = sum(name not in sys.modules for name in ("scipy.linalg", "scs"))
    # The threads that run now are numpy's, and each further OpenBLAS starts as many.
    threads = min(held.get("Threads", 1), os.cpu_count() or 1)
    to_come = _WORK_BUFFER_BYTES + unloaded * (threads - 1) * _BYTES_PER_BLAS_THREAD
    to_come += _SCS_BUFFER_BYTES if solver == "SCS" else 0
    to_come += 0 if "cvxpy" in sys.modules else _LIBRARY_BYTES
    for kind, used, flag in (
        (resource.RLIMIT_AS, "VmSize", "-v"),
        (resource.RLIMIT_DATA, "VmData", "-d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) > 0:
            bound = f"under this process's limit of {_size(limit)} (ulimit {flag})"
            rooms.append((limit - held.get(used, 0) - to_come, bound))
    return min(rooms, default=(float("inf"), ""))


def _held() -> dict[str, int]:
    """This process's memory in bytes and its threads, where the system tells them."""
    try:
        status = Path("/proc/self/status").read_text(encoding="latin-1")
    except OSError:
        return {}
    found = re.findall(r"^(Vm\w+|Threads):\s*(\d+)( kB)?", status, re.MULTILINE)
    return {key: int(count) * (1024 if unit else 1) for key, count, unit in found}
