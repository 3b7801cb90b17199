"""Handing a log to the program, with the flags that say how to read it."""

import contextlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from psr_gym import _frames
from psr_gym._errors import InputError


def reading_flags(
    columns: Any,
    layout: str | None,
    names: Any,
    missing: Any,
    ends: str | None,
    extra_rows: str | None,
    actions: str | None,
    observe_reward: bool,
) -> list[str]:
    given = {
        "columns": by_role(columns),
        "names": by_role(names),
        "layout": layout,
        "missing": missing_codes(missing),
        "ends": ends,
        "extra-rows": extra_rows,
        "actions": actions,
    }
    return [*given_flags(given), *(["--observe-reward"] if observe_reward else [])]


def require_log(data: Any) -> Any:
    if data is None:
        raise InputError("`data` is None; expected a path, a frame or a dict of arrays")
    return data


def given_flags(values: Mapping[str, Any]) -> list[str]:
    return [f"--{flag}={value}" for flag, value in values.items() if value is not None]


@contextlib.contextmanager
def log_files(data: Any) -> Iterator[tuple[list[str], Callable[[str], str]]]:
    """The files that hold a log, if there is one, and how to reword the program's messages about them."""
    paths = data if isinstance(data, list | tuple) else [data]
    if data is None:
        yield [], str
    elif paths and all(isinstance(path, str | os.PathLike) for path in paths):
        yield [os.fspath(path) for path in paths], str
    else:
        with tempfile.TemporaryDirectory(prefix="psr-gym-") as folder:
            path = _frames.write(data, Path(folder))
            yield [str(path)], lambda line: _frames.reword(line, path)


def escaped(names: Any) -> list[str]:
    """One name or several, each so that the command line takes it for one."""
    listed = [] if names is None else [names] if isinstance(names, str) or not np.iterable(names) else names
    return [re.sub(r"([\\+,=])", r"\\\1", str(name)) for name in listed]


def by_role(lists: Mapping[str, Any] | str | None) -> str | None:
    """`ROLE=NAME+NAME,…`, as the command line has it. One text for a role is already in that form."""
    if not isinstance(lists, Mapping):
        return lists
    return ",".join(
        f"{role}={names if isinstance(names, str) else '+'.join(escaped(names))}" for role, names in lists.items()
    )


def missing_codes(codes: Any) -> str | None:
    """`CODE,ROLE=CODE,…`, as the command line has it."""
    if isinstance(codes, Mapping):
        return ",".join(f"{role}={code}" for role, own in codes.items() for code in escaped(own))
    return codes if codes is None or isinstance(codes, str) else ",".join(escaped(codes))
