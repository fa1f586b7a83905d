"""The two errors that decoyjax raises, and help in wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice


class InputError(ValueError):
    """A file, setting or argument is wrong.

    The message gives the place, the cause and the remedy. A command that meets it exits with 2.
    """


class ConvergenceError(RuntimeError):
    """A solver stopped before it met its tolerance.

    Most functions report this in a `converged` field and do not raise. `Solution.check` turns that
    field into this error. A command that meets it exits with 3.
    """


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`."""
    names = list(islice(known, 20_000))
    folded = {other.casefold().replace(" ", ""): other for other in reversed(names)}
    typed = name.casefold().replace(" ", "")
    close = difflib.get_close_matches(typed, folded, cutoff=0.4)
    # difflib ranks two swapped letters below two added ones.
    close.sort(key=lambda other: sorted(other) != sorted(typed) or _differences(other, typed) > 2)
    # An account is often typed without its domain.
    close = [other for other in folded if other.startswith((f"{typed}@", f"{typed}."))] or close
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Use one of {', '.join(map(repr, names[:8]))}{', ...' if len(names) > 8 else '.'}"


def _differences(one: str, other: str) -> int:
    return sum(a != b for a, b in zip(one, other, strict=True))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError(f"{place}: {error}") from None
