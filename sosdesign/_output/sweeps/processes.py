"""Local worker processes.

ProcessPoolExecutor would either fork a process whose solver threads hold locks, or run the
user's script again in each worker. It also loses every pending task when one worker is killed,
and cannot stop one that is running. loky needs no guard in the script and can stop its workers,
but it too fails every pending task when one worker dies, where a sweep must lose only that
point. So these workers are fresh interpreters, each fed through a pipe of its own.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ..._base.errors import SolverError

# The workers already fill the cores, so each keeps to one thread.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


class Processes(Executor):
    """An executor for functions that return, rather than raise. Shutting it down kills them."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            _reap(worker)

    def _call(self, task: Any) -> Any:
        message, thread = pickle.dumps(task), threading.get_ident()
        with self._lock:
            if self._closed:
                raise SolverError("The sweep was stopped.")
            if thread not in self._workers:
                self._workers[thread] = _start()
            worker = self._workers[thread]
        assert worker.stdin and worker.stdout
        try:
            worker.stdin.write(message)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._lock:
                del self._workers[thread]
            raise SolverError(
                f"The worker process died with status {_reap(worker)}, perhaps out of memory."
            ) from None


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _start() -> subprocess.Popen[bytes]:
    environment = os.environ | dict.fromkeys(_THREADS, "1")
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(each) for each in sys.path)
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    # In a session of its own, a worker does not see the terminal's Ctrl-C: the parent decides.
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True
    )


def _reap(worker: subprocess.Popen[bytes]) -> int:
    for pipe in (worker.stdin, worker.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()
    return worker.wait()


def serve() -> None:
    """A worker's life: answer each task on standard input, until the parent closes it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    # Whatever a solver prints must not land among the answers.
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            answers.write(pickle.dumps(function(*args, **kwargs)))
            answers.flush()
