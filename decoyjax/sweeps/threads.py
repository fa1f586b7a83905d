"""A design as a job that pauses at each call to the device, so that a sweep can join the calls.

Methods are plain functions. Each runs in a thread of its own, and only one thread runs at a time.
"""

import threading
from collections.abc import Callable, Generator
from queue import SimpleQueue
from typing import Any, TypeVar

from decoyjax.game.batches import SWEEP, Call

T = TypeVar("T")

Job = Generator[Call, Any, T]
"""Yields calls, is sent their results as NumPy arrays, and returns a T."""


def as_job(work: Callable[[], T]) -> Job[T]:
    """`work()`, with each call to the device yielded. An exception thrown in is raised there."""
    requests: SimpleQueue[tuple[bool, Any]] = SimpleQueue()
    answers: SimpleQueue[Any] = SimpleQueue()

    def run(call: Call) -> Any:
        requests.put((False, call))
        return _unless_error(answers.get())

    def main() -> None:
        try:
            SWEEP.set(run)
            requests.put((True, work()))
        except BaseException as error:
            requests.put((True, error))

    threading.Thread(target=main, daemon=True).start()
    try:
        while not (request := requests.get())[0]:
            try:
                answers.put((yield request[1]))
            except Exception as error:
                answers.put(error)
        return _unless_error(request[1])
    finally:
        # If the sweep is abandoned, this ends the thread at its next call.
        answers.put(GeneratorExit())


def _unless_error(value: Any) -> Any:
    if isinstance(value, BaseException):
        raise value
    return value
