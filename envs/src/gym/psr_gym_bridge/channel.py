"""Talking to psr-gym over standard input and output, and importing what it asks for.

A reply is one byte (K for success, E for an error, U for unusable input), a u32 length and that many bytes.
"""

from __future__ import annotations

import importlib
import os
import struct
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

HEADER = struct.Struct("<cI")
# Replies wait for others no longer than this, so that a slow batch is not taken for a hang.
PATIENCE_SECONDS = 0.005


class UnusableError(Exception):
    """The user asked for something that cannot be done."""


class Channel:
    def __init__(self) -> None:
        # The pipes move to descriptors of their own, so that nothing an environment prints or reads can touch them.
        self.requests = os.dup(0)
        self.replies = os.fdopen(os.dup(1), "wb", closefd=False)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def reply(self, body: bytes, status: bytes = b"K") -> None:
        self.queue(body, status)
        self.replies.flush()

    def queue(self, body: bytes, status: bytes = b"K") -> None:
        """A reply that `records` sends later, together with others."""
        self.replies.write(HEADER.pack(status, len(body)) + body)

    def records(self, layout: struct.Struct) -> Iterator[tuple[Any, ...]]:
        """The requests, until they end. Queued replies are sent before any wait for more."""
        pending = b""
        while received := os.read(self.requests, 1 << 16):
            pending += received
            whole = len(pending) - len(pending) % layout.size
            deadline = time.monotonic() + PATIENCE_SECONDS
            for record in layout.iter_unpack(pending[:whole]):
                yield record
                if time.monotonic() > deadline:
                    self.replies.flush()
            pending = pending[whole:]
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
