"""Exceptions and warnings. Each message gives the cause and, where there is one, the fix."""

import os
import sys
import warnings
from collections.abc import Iterable


class Error(Exception):
    """Anything that psr-gym raises."""


class InputError(Error, ValueError):
    """An argument, option or file that cannot be used."""


class RunError(Error, RuntimeError):
    """Learning, planning or an environment failed."""


class ResultWarning(UserWarning):
    """A reason to distrust a result, or a way in which the input was adapted."""


def warn(messages: Iterable[str]) -> None:
    """Warns of each message, at the line of the caller's code that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=level)
