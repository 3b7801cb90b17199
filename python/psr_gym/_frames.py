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
        data.write_csv(path)
    else:
        data.to_csv(path, index=False)
    return path


def reword(message: str, path: Path) -> str:
    """A message about the file, as one about the data. Its rows count from 0."""
    if path.suffix == ".csv":
        message = re.sub(re.escape(str(path)) + r":(\d+)", r"the data, line \1", message)
        message = re.sub(r"\bline (\d+)", lambda found: f"row {max(0, int(found[1]) - FIRST_LINE)}", message)
    return message.replace(str(path), "the data")


def is_array(cell: Any) -> bool:
    return isinstance(cell, np.ndarray | list) and np.ndim(cell) > 0


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and np.isnan(cell)) or type(cell).__name__ in ("NAType", "NaTType")


def has_arrays(column: NDArray[Any]) -> bool:
    return column.ndim > 1 or (column.dtype == object and any(map(is_array, column)))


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
    """An array of numbers or text. A missing cell is NaN among arrays, and empty elsewhere."""
    try:
        array = np.asarray(column)
        if array.dtype.kind in "fiubUS":
            return array
        if array.dtype.kind in "mM":
            return array.astype(np.int64)
    except ValueError:
        # Its cells differ in shape, as they do where one is missing.
        pass
    if not np.iterable(column):
        raise InputError(f"`{name}` is {column!r}; expected an array with an entry for each row")
    cells = list(column)
    shapes = {np.shape(cell) for cell in cells if not is_missing(cell)}
    if len(shapes) > 1:
        raise InputError(f"the cells of `{name}` have the shapes {sorted(shapes)}; expected one shape in every row")
    if not any(shapes):
        return np.array(["" if is_missing(cell) else str(cell) for cell in cells])
    gap = np.full(shapes.pop(), np.nan)
    array = np.array([gap if is_missing(cell) else cell for cell in cells])
    return array.astype(str) if array.dtype == object else array
