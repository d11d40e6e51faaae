"""The result of a sweep, as a table and as a trade-off plot."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import as_choice
from ..._base.errors import InputError
from ..._base.figure import canvas
from ..._base.files import PathLike
from ..._base.report import Report, Rows, numbers
from ..._simulation.spreadsheet import unused, write_csv
from ..._systems.shapes import counted
from ..arguments import label

_MEASURES = ("gamma", "ceiling", "size", "volume", "seconds")
# Measures that only some designs have.
_FURTHER = ("floor", "decay", "cost", "cost_bound")
# Values that span more than this factor get a logarithmic axis.
_WIDE = 50


@dataclass(frozen=True, repr=False, eq=False)
class SweepRow(Report):
    """One point of a sweep.

    Attributes
    ----------
    point : dict
        The grid's values here.
    design : Design or None
    error : str or None
        Why there is no design.
    path : Path or None
        The design's file, if the sweep had a folder.
    resumed : bool
        Whether the design was taken from that file.
    """

    point: dict[str, Any]
    design: Any
    error: str | None = None
    path: Path | None = None
    resumed: bool = False
    _further: dict[str, float] = field(default_factory=dict)

    def _measure(self, key: str) -> Any:
        return self._further.get(key) if key in _FURTHER else getattr(self.design, key, None)

    def _title(self) -> str:
        return "Point of a sweep"

    def _rows(self) -> Rows:
        rows = [(key, _text(value)) for key, value in self.point.items()]
        if self.design is None:
            return [*rows, ("failed", self.error or "")]
        return rows + [(key, _text(self._measure(key))) for key in (*_MEASURES, *self._further)]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Report):
    """The result of `sweep`: a sequence of `SweepRow`, which prints as a table."""

    rows: tuple[SweepRow, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[SweepRow]:
        return iter(self.rows)

    def __getitem__(self, index: int) -> SweepRow:
        return self.rows[index]

    def table(self) -> list[dict[str, Any]]:
        """A dict for each point, as ``pandas.DataFrame`` takes them.

        The keys are the grid's; then gamma, ceiling, size, volume and seconds; then those of floor,
        decay, cost and cost_bound that some design has; and error. The cost is simulated, and like
        its bound it is a mean over the states of ``contains``. A key that the grid uses too gets an
        underscore at its end. What a row lacks is None.
        """
        keys, measures = self._keys(), (*_MEASURES, *self._further())
        return [
            {key: row.point.get(key) for key in keys}
            | {unused(key, keys): row._measure(key) for key in measures}
            | {unused("error", keys): row.error}
            for row in self.rows
        ]

    def save(self, path: PathLike) -> None:
        """Write the table as CSV."""
        table = self.table()
        rows = ([v if isinstance(v, Real) else _text(v, 17) for v in r.values()] for r in table)
        write_csv(path, list(table[0]), rows)

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        ax: Any = None,
        path: PathLike | None = None,
    ) -> Any:
        """Draw a measure against one key of the grid, with a line for each value of the others.

        A triangle at the top is the whole space, and a cross at the bottom is a point that failed.

        Parameters
        ----------
        x : str, optional
            A key of the grid. By default the one with the most values.
        y : str, optional
            A measure of `table`. By default the aim's: the cost, the decay, or the size.
        ax : matplotlib Axes, optional
        path : str or Path, optional
            A .png, .svg or .pdf file to write.
        """
        keys, further = self._keys(), self._further()
        aimed = next((key for key in ("cost", "decay") if key in further), "size")
        y = as_choice(aimed if y is None else y, "measure", (*_MEASURES, *further))
        if not keys:
            raise InputError("The grid has no key to plot against.")
        counts = {key: len({_text(row.point.get(key), 17) for row in self.rows}) for key in keys}
        x = max(keys, key=counts.__getitem__) if x is None else x
        x = x if x in keys else as_choice(x, "key", keys)
        numeric = all(_is_finite(row.point.get(x)) for row in self.rows)
        lines: dict[str, list[tuple[Any, float]]] = {}
        for row in self.rows:
            others = (f"{k} = {_text(row.point.get(k))}" for k in keys if k != x and counts[k] > 1)
            place = row.point.get(x) if numeric else label(_text(row.point.get(x)) or "None")
            if (value := row._measure(y)) is not None or row.design is None:
                lines.setdefault(", ".join(others), []).append(
                    (place, np.nan if value is None else value)
                )

        with canvas(ax, path) as axes:
            for k, (name, line) in enumerate(lines.items()):
                places, values = map(np.array, zip(*(sorted(line) if numeric else line)))
                finite = np.where(np.isfinite(values), values, np.nan)
                axes.plot(places, finite, "o-", color=f"C{k}", label=label(name))
                edge = {"transform": axes.get_xaxis_transform(), "color": f"C{k}", "clip_on": False}
                for odd, mark, height in ((np.isinf(values), "^", 1), (np.isnan(values), "x", 0)):
                    if odd.any():
                        axes.plot(places[odd], [height] * odd.sum(), mark, markersize=9, **edge)
            places, values = zip(*(pair for line in lines.values() for pair in line))
            for test, mark, text in ((np.isinf, "^", "unbounded"), (np.isnan, "x", "failed")):
                if test(values).any():
                    axes.plot([], [], mark, color="0.3", label=text)
            if numeric and _is_wide(places):
                axes.set_xscale("log")
            if _is_wide(values):
                axes.set_yscale("log")
            axes.set(
                xlabel=label(x), ylabel={"size": "size: volume over the unit ball's"}.get(y, y)
            )
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize="small")
        return axes

    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row.point))

    def _further(self) -> list[str]:
        return [key for key in _FURTHER if any(key in row._further for row in self.rows)]

    def _title(self) -> str:
        failed = sum(row.design is None for row in self.rows)
        return f"Sweep of {counted(len(self), 'point')}" + f", {failed} failed" * bool(failed)

    def _rows(self) -> Rows:
        keys, shown = self._keys(), ("gamma", "ceiling", "size", *self._further(), "seconds")
        rows = [[*keys, *shown]]
        for row in self.rows:
            cells = [_text(row._measure(key)) for key in shown] if row.design else []
            rows.append([_text(row.point.get(key)) for key in keys] + (cells or [str(row.error)]))
        return rows


def _text(value: Any, digits: int = 4) -> str:
    if isinstance(value, np.ndarray | list | tuple) and np.iterable(value):
        return "[" + ", ".join(_text(entry, digits) or "None" for entry in value) + "]"
    if isinstance(value, float) and digits < 17:
        return numbers(value, digits)
    return "" if value is None else str(value)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _is_wide(values: Any) -> bool:
    finite = [value for value in values if _is_finite(value)]
    return bool(finite) and 0 < _WIDE * min(finite) < max(finite)
