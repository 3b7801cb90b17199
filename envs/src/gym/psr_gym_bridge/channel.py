"""Talking to psr-gym over standard input and output, and importing what it asks for.

A reply is one byte (K for success, E for an error, U for unusable input), a u32 length and that many bytes.
"""

from __future__ import annotations

import importlib
import os
import struct
import sys
import traceback
from collections.abc import Callable
from typing import Any


class UnusableError(Exception):
    """The user asked for something that cannot be done."""


class Channel:
    def __init__(self) -> None:
        # The pipes move to descriptors of their own, so that nothing an environment prints or reads can touch them.
        self.requests = os.fdopen(os.dup(0), "rb")
        self.replies = os.fdopen(os.dup(1), "wb", closefd=False)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def reply(self, body: bytes, status: bytes = b"K") -> None:
        self.replies.write(status + struct.pack("<I", len(body)) + body)
        self.replies.flush()


def run(serve: Callable[[dict[str, Any], Channel], None], request: dict[str, Any]) -> None:
    channel = Channel()
    try:
        serve(request, channel)
    except UnusableError as error:
        channel.reply(str(error).encode(), b"U")
    except Exception as error:  # noqa: BLE001 - whatever the environment raises is its job's failure
        place = traceback.extract_tb(error.__traceback__)[-1]
        channel.reply(f"{type(error).__name__}: {error} (at {place.filename}:{place.lineno})".encode(), b"E")


def load(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise not_installed(error) from None


def not_installed(error: ImportError) -> UnusableError:
    cause = error.__cause__ if error.name is None and isinstance(error.__cause__, ImportError) else error
    package = (cause.name or "PACKAGE").split(".")[0]
    fix = f"install it with `{sys.executable} -m pip install {package}`, or put its folder on PYTHONPATH"
    return UnusableError(f"{cause}; {fix}")


def load_gymnasium() -> Any:
    """Imports Gymnasium, and from then on finds modules in the working folder too, after the standard ones."""
    gym = load("gymnasium")
    if int(gym.__version__.split(".")[0]) < 1:
        fix = f"run `{sys.executable} -m pip install -U gymnasium`"
        raise UnusableError(f"Gymnasium {gym.__version__} is too old; {fix}")
    installed = [at for at, folder in enumerate(sys.path) if folder.endswith("-packages")]
    sys.path.insert(min(installed, default=len(sys.path)), os.getcwd())
    return gym
