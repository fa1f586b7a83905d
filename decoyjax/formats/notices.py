"""Warnings about a model. They are logged, and also kept for the report that is handed on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def logger(name: str) -> logging.Logger:
    log = logging.getLogger(name)
    log.addFilter(_keep)
    return log


@contextmanager
def collected() -> Iterator[list[str]]:
    """What those loggers say meanwhile, in this thread."""
    token = _kept.set(kept := [])
    try:
        yield kept
    finally:
        _kept.reset(token)


def _keep(record: logging.LogRecord) -> bool:
    if (kept := _kept.get()) is not None and record.getMessage() not in kept:
        kept.append(record.getMessage())
    return True
