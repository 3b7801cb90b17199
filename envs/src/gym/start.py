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
    import json
    import types

    order = json.loads(sys.argv.pop())
    for name, source in order["modules"]:
        module = sys.modules[name] = types.ModuleType(name)
        module.__path__ = []
        exec(compile(source, name, "exec"), module.__dict__)
    sys.modules["psr_gym_bridge.channel"].run(module.serve, order["request"])


main()
