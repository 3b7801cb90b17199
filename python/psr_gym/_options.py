"""Python's values as the options and arguments that Rust reads."""

import json
import math
import operator
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from psr_gym import _native
from psr_gym._errors import InputError

LARGEST_INTEGER = 2**63 - 1


def to_json(options: Mapping[str, Any]) -> str:
    return json.dumps(plain(options, "options"))


def plain(value: Any, name: str) -> Any:
    """`value` in the types that a config has. A key whose value is None is left out, and so keeps its default."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, str(key)) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, name) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) or (isinstance(value, int) and abs(value) <= LARGEST_INTEGER):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise InputError(f"option `{name}` has {value!r}; expected a finite number, text, True, False, a list or a dict")


def flags(flag: str, options: Mapping[str, Any]) -> list[str]:
    """`--flag=KEY=VALUE` for each option."""
    return [f"{flag}={setting}" for setting in _native.settings(to_json(options))]


def whole_number(value: Any, name: str, least: int, most: int = LARGEST_INTEGER) -> int:
    """Takes `1e5` too."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        if least <= number <= most:
            return number
    except TypeError:
        pass
    bounds = f"{least} or more" if most == LARGEST_INTEGER else f"from {least} to {most}"
    raise InputError(f"`{name}` is {value!r}; expected a whole number, {bounds}")
