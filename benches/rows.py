"""The rows of the benchmark's table, and repeating a measurement."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator, Sequence

# The work, psr-gym's figure, what it is beside, and their ratio.
Row = tuple[str, str, str, str]
Rows = Iterator[Row]

REPEATS = 3


def digits(value: float) -> str:
    """About three of them."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def spread(ratios: Sequence[float]) -> str:
    return f"{digits(statistics.median(ratios))}× ({digits(min(ratios))} to {digits(max(ratios))})"


def duration(seconds: float) -> str:
    scale, unit = next((pair for pair in [(1, "s"), (1e3, "ms")] if seconds * pair[0] >= 1), (1e6, "µs"))
    return f"{digits(seconds * scale)} {unit}"


def compared(work: str, peer: str, times: Sequence[tuple[float, float]]) -> Row:
    """From our seconds and the peer's in each repeat: the medians, and how many times faster we are."""
    ours, theirs = (duration(statistics.median(side)) for side in zip(*times, strict=True))
    return work, ours, f"{peer} {theirs}", spread([other / own for own, other in times])


def side_by_side(work: str, peer: str, ours: Callable[[], float], theirs: Callable[[], float]) -> Row:
    """Each function gives seconds. They take turns, so that a change in the machine's load meets both."""
    return compared(work, peer, [(ours(), theirs()) for _ in range(REPEATS)])
