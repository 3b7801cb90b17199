"""Running the `psr-gym` program, as a child process. Only the commands that learn need libtorch."""

import contextlib
import itertools
import json
import os
import re
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from psr_gym import _libtorch
from psr_gym._errors import InputError, RunError, warn

PROGRAM = Path(__file__).parent / "bin" / "psr-gym"
LIGHT_PROGRAM = PROGRAM.with_name("psr-gym-light")
LEARNING_COMMANDS = {"run", "submit", "fit", "train", "assess"}
FAILED, BAD_INPUT = 1, 2
# How long the program gets to close its environment, once it has been told to end.
CLOSING_SECONDS = 10
# Advice such as `--layout before` or `--missing=`.
FLAG = re.compile(r"`--(?P<name>[a-z-]+)(?:[ =](?P<value>[^`]*))?`")


def learns(arguments: Sequence[str]) -> bool:
    flags = itertools.takewhile(lambda argument: argument != "--", arguments[1:])
    return bool(arguments) and arguments[0] in LEARNING_COMMANDS and {"-h", "--help"}.isdisjoint(flags)


def locate(arguments: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The program for these arguments, and the environment variables to start it with."""
    program = PROGRAM if learns(arguments) else LIGHT_PROGRAM
    if not os.access(program, os.X_OK):
        raise RunError(f"{program} is missing or cannot be run; build the package with `pip install`, not with maturin")
    variables = {"PSR_GYM_PYTHON": sys.executable, **os.environ, "PSR_GYM_LAUNCHER": sys.executable}
    if program == PROGRAM:
        earlier = variables["PSR_GYM_EARLIER_LIBRARY_PATH"] = os.environ.get("LD_LIBRARY_PATH", "")
        variables["LD_LIBRARY_PATH"] = os.pathsep.join(filter(None, [str(_libtorch.library_folder()), earlier]))
    return str(program), variables


def own_module_folders() -> list[str]:
    """The folders of `sys.path` that another run of this interpreter would not have, such as that of the script."""
    installed = (sys.prefix, sys.base_prefix, site.getusersitepackages())
    return [
        folder for folder in sys.path if folder and not any(Path(folder).is_relative_to(root) for root in installed)
    ]


def as_keyword(flag: re.Match[str]) -> str:
    """A flag of the command as the argument that Python has in its place."""
    name, value = flag["name"].replace("-", "_"), flag["value"]
    if name in ("set", "agent_set") and value:
        return f"`{value}`"
    if value is None:
        return f"`{name}=True`" if name in ("force", "observe_reward") else f"`{name}`"
    return (
        f"`{name}={value}`"
        if name in ("discount", "jobs", "steps", "seed")
        else f"`{name}={json.dumps(value, ensure_ascii=False)}`"
    )


class Messages:
    """Sorts what the program says on standard error into progress, warnings and its error."""

    def __init__(self, quiet: bool, reword: Callable[[str], str]) -> None:
        self.quiet, self.reword = quiet, reword
        self.warnings: list[str] = []
        self.failures: list[str] = []
        self.error: list[str] = []
        self.last_line = ""

    def read(self, lines: Iterable[str]) -> None:
        for line in (FLAG.sub(as_keyword, self.reword(line.rstrip("\n"))) for line in lines):
            self.last_line = line
            if self.error or line.startswith("error: "):
                self.error.append(line.removeprefix("error: "))
            elif line.startswith("warning: "):
                self.warnings.append(line.removeprefix("warning: "))
            elif line.startswith("failed: "):
                self.failures.append(line)
            elif not self.quiet:
                print(line, file=sys.stderr, flush=True)

    def cause(self, status: int) -> str:
        error = re.split(r"\n\n(?:Usage|For more information)", "\n".join(self.error or self.failures))[0]
        return error or f"the psr-gym program ended with status {status}: {self.last_line}"


def serve_until_hung_up(serve: Callable[[socket.socket], None], connection: socket.socket) -> None:
    try:
        serve(connection)
    except (BrokenPipeError, ConnectionResetError):
        if not has_hung_up(connection):
            raise


def has_hung_up(connection: socket.socket) -> bool:
    """Whether the program has gone. If so, its exit status says why."""
    try:
        connection.send(b"")
    except OSError:
        return True
    return False


def call(
    arguments: Sequence[str],
    *,
    quiet: bool,
    stdin: int | IO[bytes] = subprocess.DEVNULL,
    serve: Callable[[socket.socket], None] | None = None,
    reword: Callable[[str], str] = str,
    variables: Mapping[str, str] | None = None,
    may_finish: bool = False,
) -> Any:
    """Runs a command that has `--json`, and gives its value. However this ends, the program has ended too.

    `serve` answers it through a socket that is its standard input, and `reword` is called on each line of its messages.
    If it `may_finish`, a first Ctrl-C asks it to wrap up, and is raised once it has.
    """
    program, own_variables = locate(arguments)
    own_variables.update(variables or {}, PSR_GYM_HAS_CALLER="1", PYTHONPATH=os.pathsep.join(own_module_folders()))
    messages = Messages(quiet, reword)
    ours, theirs = socket.socketpair()
    with tempfile.TemporaryFile() as output, ours, theirs:
        ours.setblocking(True)
        theirs.setblocking(True)
        # In a session of its own, Ctrl-C reaches it only through the `finally` below.
        process = subprocess.Popen(
            [program, *arguments],
            stdin=theirs.fileno() if serve else stdin,
            stdout=output,
            stderr=subprocess.PIPE,
            env=own_variables,
            start_new_session=True,
            encoding="utf-8",
            errors="replace",
        )
        with process:
            reader = threading.Thread(target=messages.read, args=(process.stderr,), daemon=True)
            try:
                reader.start()
                theirs.close()
                if serve:
                    serve_until_hung_up(serve, ours)
                status = process.wait()
            except KeyboardInterrupt:
                if may_finish:
                    process.terminate()
                    process.wait()
                raise
            finally:
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(CLOSING_SECONDS)
                process.kill()
                process.wait()
                reader.join()
        output.seek(0)
        printed = output.read()

    warn(messages.warnings)
    if status == BAD_INPUT:
        raise InputError(messages.cause(status))
    # A suite in which some jobs failed still has results.
    if status and not (status == FAILED and printed):
        raise RunError(messages.cause(status))
    warn(messages.failures)
    return json.loads(printed)
