"""Starts the bridge in a child process. Its modules arrive as text, so nothing has to be installed."""

import os
import sys

OLDEST_PYTHON = (3, 9)


def main() -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("psr-gym needs Python 3.9 or later for Gymnasium; set PSR_GYM_PYTHON to one")
    # A `random.py` in the working folder would hide the standard one. `channel.load_gymnasium` puts the folder back.
    here = os.path.realpath(os.getcwd())
    sys.path[:] = [folder for folder in sys.path if os.path.realpath(folder) != here]
    import importlib
    import json
    import types
    from importlib.abc import Loader
    from importlib.machinery import ModuleSpec

    order = json.loads(sys.argv.pop())
    sources = dict(order["modules"])

    class Importer(Loader):
        def find_spec(self, name: str, path: object = None, target: object = None) -> "ModuleSpec | None":
            is_package = any(other.startswith(f"{name}.") for other in sources)
            return ModuleSpec(name, self, is_package=is_package) if name in sources else None

        def exec_module(self, module: types.ModuleType) -> None:
            exec(compile(sources[module.__name__], module.__name__, "exec"), module.__dict__)

    sys.meta_path.insert(0, Importer())
    serve = importlib.import_module(order["server"]).serve
    importlib.import_module("psr_gym_bridge.channel").run(serve, order["request"])


main()
