"""Running a sweep, and going on with one that was interrupted."""

import sys
from concurrent.futures import Future, as_completed
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..._base.arrays import as_integer
from ..._base.errors import Error, InputError
from ..._base.files import PathLike, as_path
from ..._systems.files.records import plant_to_dict
from ..._systems.plant import as_states
from ..aims import AIMS
from ..arguments import check_writable
from .grid import Job, Recipe, points_of
from .processes import Processes, available_cores
from .table import Sweep, SweepRow


def sweep(
    problem: Any,
    grid: Any,
    *,
    folder: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Make one design for each point of a grid, in parallel.

    Parameters
    ----------
    problem : plant, Problem, str or callable
        A plant, a problem, the name of a file or of a built-in plant, or a function that makes a
        plant from parameters. What a problem holds is used unless it is given here.
    grid : dict of lists, or list of dicts
        Every combination of the lists, or the points one by one. A key is a parameter of the
        function; a limit (``u_max``, ``u_min``, ``x_max``, ``x_min``, as deviations); an option of
        `uncertain`; ``integrator``, the C of `with_integrator`; ``aim``, which is "region", "decay"
        or "cost"; or an option of that aim's function, such as ``lyapunov`` or ``contains``. The
        aim is the cost if there is a Q or an R, and otherwise the region.
    folder : str or Path, optional
        Each design is saved here as soon as it is made. A later sweep takes from here every design
        of the same plant and options, after checking its proof again.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the designs are made. By default, in local processes. It is left running.
    workers : int, optional
        The number of local processes. By default one for each core.
    progress : bool, optional
        Count the finished points on standard error. By default only on a terminal.
    **options
        Keys as in the grid, with one value for all points. ``P=None`` frees a problem's shape.

    Returns
    -------
    Sweep
        A row for each point, in the grid's order. A point that fails is a row with its cause.

    Notes
    -----
    A function that makes the plant runs in your process, so a lambda will do. If it has
    ``**kwargs``, it gets every key of the grid that is neither a limit nor an option of
    `synthesize`. Limits that were even stay even. A point whose worker is killed is a row with that
    cause.

    The table's measures are ``gamma``, ``ceiling``, ``volume``, ``size`` and ``seconds``, and
    ``floor`` if some design has one. Unlike γ, the size compares regions of different shapes. The
    aim "decay" adds the proved ``decay``. The aim "cost" adds the simulated ``cost`` and its proved
    ``cost_bound``, each as a mean over ``contains``. In the plot, a triangle at the top is an
    unbounded value, and a cross at the bottom is a failure.
    """
    points = points_of(grid)
    recipe = Recipe(problem, {key for point in points for key in point}, options)
    if executor is not None and workers is not None:
        raise InputError("workers is for the default local processes: leave it out with executor.")
    workers = available_cores() if workers is None else as_integer(workers, "workers", least=1)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor or a Dask Client.")
    home = None if folder is None else _prepared(folder)
    shown = bool(sys.stderr and sys.stderr.isatty()) if progress is None else progress

    rows: dict[int, SweepRow] = {}
    pending: dict[Future[Any], tuple[int, Path | None]] = {}
    jobs: dict[int, Job] = {}
    pool = Processes(workers) if executor is None else executor

    def finish(i: int, outcome: Any, file: Path | None, resumed: bool = False) -> None:
        failed = isinstance(outcome, str)
        if file and not failed and not resumed:
            outcome.save(file)
        design, error, file = (None, outcome, None) if failed else (outcome, None, file)
        rows[i] = SweepRow(
            points[i], design, error, file, resumed, _aims(jobs[i], design) if design else {}
        )
        if shown:
            print(f"\rsweep: {len(rows)} of {len(points)} points", end="", file=sys.stderr)

    try:
        for i, point in enumerate(points):
            try:
                jobs[i] = job = recipe.job(point)
                file = home and home / f"{job.fingerprint()}.json"
            except Exception as error:
                finish(i, _cause(error), None)
                continue
            if file and (saved := _saved(file, job.plant)) is not None:
                finish(i, saved, file, resumed=True)
            else:
                pending[pool.submit(_design, job)] = i, file
        for future in as_completed(pending):
            i, file = pending[future]
            try:
                outcome = future.result()
                outcome = outcome if isinstance(outcome, str) else _received(outcome)
            except Exception as error:
                outcome = _cause(error)
            finish(i, outcome, file)
    finally:
        for future in pending:
            future.cancel()
        if executor is None:
            pool.shutdown()
        if shown:
            print(file=sys.stderr)
    return Sweep(tuple(rows[i] for i in range(len(points))))


def _aims(job: Job, design: Any) -> dict[str, float]:
    """What a design reached, beside its region."""
    reached = {"floor": design.floor} if design.floor else {}
    if job.aim == "decay":
        reached["decay"] = design.decay
    if job.aim == "cost":
        starts = as_states(
            job.options.get("contains", [0] * design.plant.n), "contains", design.plant
        )
        reached["cost"] = design.compare(starts if starts.any() else None).design
        reached["cost_bound"] = float(design.cost_bound(starts).mean())
    return reached


def _design(job: Job) -> bytes | str:
    """A worker's task: the content of the design's file, or the cause of failure as text."""
    from ... import _design as core

    try:
        design = getattr(core, AIMS[job.aim])(job.plant, progress=False, **job.options)
        if any(note.startswith("Interrupted") for note in design.notes):
            # Saved, a search that was cut short would later pass for a finished one.
            return "Interrupted before the search was finished."
        with TemporaryDirectory() as folder:
            design.save(file := Path(folder, "design.json"))
            return file.read_bytes()
    except Exception as error:
        return _cause(error)


def _received(content: bytes) -> Any:
    """A worker's design. Loading checks its proof here, whatever machine it was made on."""
    from ..._design import load_design

    with TemporaryDirectory() as folder:
        (file := Path(folder, "design.json")).write_bytes(content)
        return load_design(file)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _saved(file: Path, plant: Any) -> Any:
    """The design in a file, if it is there, whole, proved, and of this plant."""
    from ..._design import load_design

    with suppress(Error):
        design = load_design(file)
        if plant_to_dict(design.plant) == plant_to_dict(plant):
            return design
    return None


def _prepared(folder: PathLike) -> Path:
    home = as_path(folder)
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    check_writable(home / "design.json")
    return home
