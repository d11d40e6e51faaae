"""Settings that belong to the whole process: BLAS's threads, and FLINT's precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

# The limit belongs to the whole process, so the first caller sets it and the last one lifts it.
_lock = Lock()
_callers = 0
_limit: Any = None
_precision_lock = Lock()


@contextmanager
def single_thread() -> Iterator[None]:
    """A context, or a decorator, in which BLAS keeps to one thread.

    Our matrices are small, so more threads only wait for each other, and they would make the
    last digits, and with them the path of a search, depend on the machine's cores.
    """
    global _callers, _limit
    with _lock:
        if not _callers:
            _limit = _controller().limit(limits=1)
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.restore_original_limits()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """A context in which FLINT's balls have so many bits.

    FLINT has one precision for the process, so two threads must not restore each other's.
    """
    from flint import ctx

    with _precision_lock, ctx.workprec(bits):
        yield


@cache
def _controller() -> Any:
    # A library must be loaded before it can be found.
    import scipy.linalg  # noqa: F401
    import scs  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
