"""A log in memory as a file, so that the program's one reader decides what it means."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psr_gym._errors import InputError

# A CSV's line of the first row.
FIRST_LINE = 2
UNWRITTEN_TYPES = ("Duration", "Binary", "Object")


def write(data: Any, folder: Path) -> Path:
    """Writes a pandas or polars frame, or a dict of arrays. Plain cells go into a CSV, and arrays into an .npz."""
    library = type(data).__module__.split(".")[0]
    if isinstance(data, Mapping):
        return write_npz(data, folder / "log.npz")
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if not (hasattr(data, "columns") and (hasattr(data, "to_csv") or hasattr(data, "write_csv"))):
        raise InputError(f"the data is a {type(data).__name__}; expected a path, a pandas or polars frame, or a dict")
    if library != "polars" and any(data.index.names):
        data = data.reset_index([name for name in data.index.names if name and name not in data.columns])

    if len(set(data.columns)) < len(data.columns):
        raise InputError("two columns of the data have the same name; rename one")
    columns = {str(name): data[name].to_numpy() for name in data.columns}
    if any(map(has_arrays, columns.values())):
        return write_npz(columns, folder / "log.npz")
    path = folder / "log.csv"
    if library == "polars":
        # It writes no CSV of durations, lists or objects.
        odd = [name for name, kind in data.schema.items() if kind.is_nested() or str(kind).startswith(UNWRITTEN_TYPES)]
        series = type(data.to_series())
        data.with_columns(series(name, plain_array(name, columns[name])) for name in odd).write_csv(path)
    else:
        durations = {name: seconds(column) for name, column in columns.items() if column.dtype.kind == "m"}
        data.rename(columns=str).assign(**durations).to_csv(path, index=False)
    return path


def reword(message: str, path: Path) -> str:
    """A message about the file, as one about the data. Its rows count from 0."""
    if path.suffix == ".csv":
        message = re.sub(re.escape(str(path)) + r":(\d+)", r"the data, line \1", message)
        message = re.sub(r"\bline (\d+)", lambda found: f"row {max(0, int(found[1]) - FIRST_LINE)}", message)
    return message.replace(str(path), "the data")


def is_missing(cell: Any) -> bool:
    is_nan = isinstance(cell, float | np.floating) and np.isnan(cell)
    return bool(cell is None or cell is np.ma.masked or is_nan or type(cell).__name__ in ("NAType", "NaTType"))


def shared_shape(cells: Any) -> tuple[int, ...] | None:
    """The shape of the cells that are not missing, unless they differ in it."""
    try:
        shapes = {np.shape(cell) for cell in cells if not is_missing(cell)}
    except ValueError:
        return None
    return None if len(shapes) > 1 else next(iter(shapes), ())


def has_arrays(column: NDArray[Any]) -> bool:
    holds_arrays = column.dtype == object and any(isinstance(cell, np.ndarray | list) for cell in column)
    return column.ndim > 1 or (holds_arrays and bool(shared_shape(column)))


def seconds(durations: NDArray[Any]) -> NDArray[np.float64]:
    return durations / np.timedelta64(1, "s")


def write_npz(columns: Mapping[Any, Any], path: Path) -> Path:
    with zipfile.ZipFile(path, "w") as archive:
        for name, column in flattened(columns):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, plain_array(name, column), allow_pickle=False)
    return path


def flattened(columns: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The parts of a nested dict get names such as `observation.position`."""
    for name, column in columns.items():
        if isinstance(column, Mapping):
            yield from flattened(column, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", column


def plain_array(name: str, column: Any) -> NDArray[Any]:
    """An array of numbers or text. A missing cell is NaN among arrays, and empty elsewhere.

    Whatever else a column holds becomes text, which does no harm unless the column is used.
    """
    if np.ma.is_masked(column):
        is_text = column.ndim == 1 and column.dtype.kind != "f"
        return column.astype(str).filled("") if is_text else column.astype(float).filled(np.nan)
    try:
        array = np.asarray(column)
        if array.dtype.kind in "fiubUS":
            return array
        if array.dtype.kind in "mM":
            return seconds(array) if array.dtype.kind == "m" else np.datetime_as_string(array)
    except ValueError:
        # Its cells differ in shape, as they do where one is missing.
        pass
    if not np.iterable(column):
        return np.array(str(column))
    cells = list(column)
    if not (shape := shared_shape(cells)):
        return np.array(["" if is_missing(cell) else as_text(cell) for cell in cells])
    array = np.array([np.full(shape, np.nan) if is_missing(cell) else cell for cell in cells])
    return array.astype(str) if array.dtype == object else array


def as_text(cell: Any) -> str:
    return str(cell.tolist() if isinstance(cell, np.ndarray) else cell)
