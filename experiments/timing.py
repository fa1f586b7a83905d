"""Time a function without its compilation."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(run: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """Its result, and the least seconds of `repeats` runs after a first. With 0, of the first."""
    seconds = []
    while True:
        began = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - began)
        if len(seconds) > repeats:
            return result, min(seconds[1:] or seconds)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
