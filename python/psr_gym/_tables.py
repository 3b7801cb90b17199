"""From a user's arrays, dense or sparse, to the tables that Rust plans in. An error names the array and the row."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psr_gym._errors import InputError

Array = NDArray[np.float64]
# A row of chances may miss 1 by this much, as those in single precision do.
ROUNDING = 1e-6


class Rows(NamedTuple):
    """The entries of a matrix that are not 0. Row `i` has those from `offsets[i]` up to `offsets[i + 1]`."""

    offsets: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: Array


def is_sparse(value: Any) -> bool:
    """SciPy is not needed, so only one that has been imported can have made `value`."""
    sparse = sys.modules.get("scipy.sparse")
    return bool(sparse and sparse.issparse(value))


def numbers(value: Any, name: str) -> Array:
    """A copy, as a dense array."""
    try:
        array = np.asarray(value.toarray() if is_sparse(value) else value)
        if array.dtype.kind in "fiubO":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` is not an array of real numbers; give one whose rows all have the same length")


def matrices(value: Any, name: str) -> Any:
    """A copy: a list of sparse matrices if there is any such, and otherwise one dense array."""
    if is_sparse(value) and value.ndim == 3:
        value = [value[action] for action in range(value.shape[0])]
    if isinstance(value, list | tuple) and any(map(is_sparse, value)):
        return [matrices(each, name) for each in value]
    return value.tocsr().astype(np.float64) if is_sparse(value) else numbers(value, name)


def shape_of(table: Any, name: str) -> tuple[int, ...]:
    if not isinstance(table, list):
        return tuple(table.shape)
    for action, matrix in enumerate(table):
        if matrix.shape != table[0].shape:
            cause = f"`{name}[{action}]` has the shape {matrix.shape}, and `{name}[0]` {table[0].shape}"
            raise InputError(f"{cause}; give all the same")
    return (len(table), *table[0].shape)


def require_shape(table: Any, name: str, wanted: Sequence[int | None], meaning: str) -> tuple[int, ...]:
    """A size of None may be any above 0."""
    shape = shape_of(table, name)
    if len(shape) != len(wanted) or not all(size and other in (None, size) for size, other in zip(shape, wanted)):
        sizes = ", ".join("any" if size is None else str(size) for size in wanted)
        raise InputError(f"`{name}` has the shape {shape}; expected ({sizes}), for [{meaning}]")
    return shape


def rows_of(matrix: Any) -> Rows:
    if is_sparse(matrix):
        matrix = matrix.tocsr()
        return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(np.float64))
    rows, columns = np.nonzero(matrix)
    return Rows(np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns])


def fault_in(rows: Rows) -> tuple[int, str] | None:
    """The first row that is no distribution, and what is wrong with it."""
    row_of_entry = np.repeat(np.arange(len(rows.offsets) - 1), np.diff(rows.offsets))
    for entry in np.flatnonzero(~(np.isfinite(rows.values) & (rows.values >= 0))):
        cause = f"has {rows.values[entry]} in column {rows.columns[entry]}; give chances from 0 to 1"
        return int(row_of_entry[entry]), cause
    sums = np.bincount(row_of_entry, rows.values, len(rows.offsets) - 1)
    for row in np.flatnonzero(abs(sums - 1) > ROUNDING):
        return int(row), f"sums to {sums[row]:.9g}; make it sum to 1"
    return None


def distributions(table: Any, name: str, actions: Sequence[str], states: Sequence[str]) -> list[Rows]:
    """The rows of each action's matrix."""
    of_actions = [rows_of(matrix) for matrix in table]
    for action, rows in enumerate(of_actions):
        if fault := fault_in(rows):
            row, cause = fault
            raise InputError(
                f"`{name}[{action}][{row}]`, for action `{actions[action]}` and state `{states[row]}`, {cause}"
            )
    return of_actions


def names_of(given: Sequence[Any] | None, name: str, count: int) -> list[str]:
    """By default, the numbers from 0."""
    try:
        names = [str(each) for each in (range(count) if given is None else given)]
    except TypeError:
        names = []
    if isinstance(given, str) or len(names) != count:
        raise InputError(f"`{name}` is {given!r:.80}; expected a list of {count} names")
    return names


def by_state(values: Any, name: str, states: Sequence[str]) -> Array:
    """A number for each state. In a dict, by their names, those that are left out have 0."""
    if hasattr(values, "keys"):
        places = {state: place for place, state in enumerate(states)}
        given, values = dict(values), [0.0] * len(states)
        for state, value in given.items():
            if str(state) not in places:
                raise InputError(f"`{name}` has the state {state!r}; expected some of {', '.join(states):.200}")
            values[places[str(state)]] = value
    array = numbers(values, name)
    require_shape(array, name, [len(states)], "states")
    return array
