"""Talking to psr-gym over standard input and output, and importing what it asks for.

A reply is one byte, a u32 length and that many bytes. The byte is K for success, E for an error, U for unusable input,
or B for a broken contract. With N it is a note for the user, and the reply is still to come.
"""

from __future__ import annotations

import importlib
import os
import signal
import struct
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

HEADER = struct.Struct("<cI")
LENGTH = struct.Struct("<I")
# Replies wait for others no longer than this, so that a slow batch is not taken for a hang.
PATIENCE_SECONDS = 0.005


class UnusableError(Exception):
    """The user asked for something that cannot be done."""


class ContractError(ValueError):
    """An environment gave what Gymnasium's interface, or its own spaces, do not allow."""


class Channel:
    def __init__(self, requests: int, replies: int) -> None:
        """Takes two file descriptors, and leaves closing them to the caller."""
        self.requests = requests
        self.replies = replies
        self.queued: list[bytes] = []
        self.deadline = 0.0
        self.unread = bytearray()

    def reply(self, body: bytes, status: bytes = b"K") -> None:
        self.queued.append(HEADER.pack(status, len(body)) + body)
        self.flush()

    def note(self, text: str) -> None:
        body = text.encode()
        self.queued.append(HEADER.pack(b"N", len(body)) + body)

    def queue(self, body: bytes) -> None:
        """A reply that is sent together with others, at the latest when `batches` has to wait."""
        self.queued.append(HEADER.pack(b"K", len(body)) + body)
        if time.monotonic() > self.deadline:
            self.flush()

    def flush(self) -> None:
        unsent = memoryview(b"".join(self.queued))
        self.queued.clear()
        while unsent:
            unsent = unsent[os.write(self.replies, unsent) :]
        self.deadline = time.monotonic() + PATIENCE_SECONDS

    def batches(self, layout: struct.Struct) -> Iterator[Iterator[tuple[Any, ...]]]:
        """The requests that have arrived together, again and again until they end."""
        while received := os.read(self.requests, 1 << 16):
            self.unread += received
            whole = len(self.unread) - len(self.unread) % layout.size
            self.deadline = time.monotonic() + PATIENCE_SECONDS
            yield layout.iter_unpack(self.unread[:whole])
            del self.unread[:whole]
            self.flush()

    def message(self) -> bytes | None:
        """The next message of a u32 length and that many bytes, or None if they have ended."""
        while len(self.unread) < LENGTH.size or len(self.unread) < LENGTH.size + LENGTH.unpack_from(self.unread)[0]:
            if not (received := os.read(self.requests, 1 << 16)):
                return None
            self.unread += received
        end = LENGTH.size + LENGTH.unpack_from(self.unread)[0]
        message = bytes(self.unread[LENGTH.size : end])
        del self.unread[:end]
        return message


def run(serve: Callable[[dict[str, Any], Channel], None], request: dict[str, Any]) -> None:
    # The pipes move to descriptors of their own, so that nothing a user's code prints or reads can touch them.
    channel = Channel(os.dup(0), os.dup(1))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # What is being served is then closed on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        serve(request, channel)
    except ContractError as error:
        channel.reply(str(error).encode(), b"B")
    except UnusableError as error:
        channel.reply(str(error).encode(), b"U")
    except Exception as error:  # noqa: BLE001 - whatever a user's code raises is its job's failure
        frames = traceback.extract_tb(error.__traceback__)
        place = next((frame for frame in frames[::-1] if not frame.filename.startswith("psr_gym_bridge")), frames[-1])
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
