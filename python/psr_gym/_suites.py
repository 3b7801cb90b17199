"""Running a suite, and its results."""

import html
import inspect
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from psr_gym import _native, _program
from psr_gym._errors import InputError
from psr_gym._options import flags, to_json, whole_number
from psr_gym_bridge.agent import MAIN_CLASSES

MOST_JOBS = 65_535
# How the program names a line of a config that came from standard input.
PLACE_IN_INPUT = re.compile(r"<stdin>(:\d+)?")


class Results(list[dict[str, Any]]):
    """The rows of a run's `results.csv`, as dicts with None for an empty cell. `pandas.DataFrame(results)` takes it.

    It prints, and shows in a notebook, as the report's table.
    """

    def __init__(self, printed: dict[str, Any]) -> None:
        super().__init__(printed["rows"])
        self.folder = Path(printed["out"]).absolute()
        """The run folder, which has `report.html`, the models and the events for TensorBoard."""
        self._table = printed["table"]

    def __repr__(self) -> str:
        return "\n".join([self._table["text"], *self._table["notes"]])

    def _repr_html_(self) -> str:
        return self._table["html"] + "".join(f"<p>{html.escape(note)}</p>" for note in self._table["notes"])


def run(
    config: str | os.PathLike[str] | Mapping[str, Any] = "quickstart",
    out: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Results:
    """Runs a suite, or goes on with its unfinished jobs: a config file, the name of a built-in one, or a dict.

    A dict has a config's keys, as in `{"seeds": 2, "env": ["tiger"], "agent": [{"id": "tpsr", "rank": 3}, MyAgent]}`.
    An entry with no options may be its id alone, and the id of a Python agent may be its class.

    `out` is the run folder, by default `runs/NAME`. `set` overrides keys, as in `{"agent.tpsr.rank": 10}`. `jobs` run
    at once, by default one on each core. `force` replaces earlier results. A failed job gives a warning and a row.
    """
    arguments = ["run", "--json", *flags("--set", set or {}), *["--force"] * force]
    arguments += [] if out is None else [f"--out={os.fspath(out)}"]
    arguments += [] if jobs is None else [f"--jobs={whole_number(jobs, 'jobs', 1, MOST_JOBS)}"]
    if isinstance(config, str | os.PathLike):
        return Results(_program.call([*arguments, "--", os.fspath(config)], quiet=quiet))
    if not isinstance(config, Mapping):
        raise InputError(f"the config is {config!r}; expected a path, the name of a built-in suite, or a dict")

    main_classes: dict[str, type] = {}
    sections = {key: entries(config[key], main_classes) for key in ("env", "agent") if key in config}
    with tempfile.TemporaryFile() as text, tempfile.NamedTemporaryFile() as classes:
        text.write(_native.to_toml(to_json({"name": "suite", **config, **sections})).encode())
        text.seek(0)
        cloudpickle.dump(main_classes, classes)
        classes.flush()
        how: dict[str, Any] = {"stdin": text, "variables": {MAIN_CLASSES: classes.name}, "quiet": quiet}
        return Results(_program.call([*arguments, "-"], reword=lambda line: PLACE_IN_INPUT.sub("config", line), **how))


def entries(section: Any, main_classes: dict[str, type]) -> list[dict[str, Any]]:
    """Each entry as a dict with a plain id. Classes that another process cannot import are added to `main_classes`."""
    listed = section if isinstance(section, list | tuple) else [section]
    found = [dict(entry) if isinstance(entry, Mapping) else {"id": entry} for entry in listed]
    for entry in found:
        given = entry.get("id")
        if isinstance(given, str) and given.startswith("py:__main__:"):
            given = getattr(__import__("__main__"), given.removeprefix("py:__main__:"), given)
        if inspect.isclass(given):
            entry["id"] = class_id(given, main_classes)
    return found


def class_id(agent: type, main_classes: dict[str, type]) -> str:
    """Each class has an id of its own, even if another has its name."""
    module = sys.modules.get(agent.__module__)
    if agent.__module__ != "__main__" and getattr(module, agent.__name__, None) is agent:
        return f"py:{agent.__module__}:{agent.__name__}"
    names = itertools.chain([agent.__name__], (f"{agent.__name__}_{number}" for number in itertools.count(2)))
    name = next(name for name in names if main_classes.setdefault(name, agent) is agent)
    return f"py:__main__:{name}"
