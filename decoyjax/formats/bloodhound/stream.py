"""Walk through JSON of any size, and parse only one record at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import limits
from decoyjax.formats.limits import MEGABYTE

_SPACE = re.compile(r"[ \t\r\n]*")
_DECODER = json.JSONDecoder()
_MARGIN = 32
"""This near the end of the buffer, a number, a word or an escape may have been cut in two."""


class JsonStream:
    """A cursor in a JSON text. Errors give a line and never the content, which may be secret."""

    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self._text = ""
        self._at = 0
        self._lines_before = 0

    def peek(self) -> str:
        """The next character that is no space, or "" at the end."""
        while True:
            if space := _SPACE.match(self._text, self._at):
                self._at = space.end()
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        """Parse the next value whole."""
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.msg.startswith("Unterminated") or self._near_end(error.pos)
                if not (cut and self._read_more()):
                    raise self._invalid(error.pos) from None
            except (RecursionError, ValueError):
                raise self._invalid(self._at) from None
            else:
                if not (self._near_end(end) and self._read_more()):
                    self._at = end
                    return value

    def items(self) -> Iterator[Any]:
        """The values of the list that comes next."""
        return (self.value() for _ in self._entries("[", "]"))

    def keys(self) -> Iterator[str]:
        """The keys of the object that comes next. The caller reads the value after each."""
        for _ in self._entries("{", "}"):
            if self.peek() != '"':
                raise self._invalid(self._at)
            key = self.value()
            self._take(":")
            yield key

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        if self.peek() == "n" and self.value() is None:
            return
        self._take(opening)
        if self.peek() == closing:
            self._take(closing)
            return
        yield
        while self._take("," + closing) == ",":
            yield

    def _take(self, expected: str) -> str:
        found = self.peek()
        if not found or found not in expected:
            raise self._invalid(self._at)
        self._at += 1
        return found

    def _near_end(self, position: int) -> bool:
        return position > len(self._text) - _MARGIN

    def _read_more(self) -> bool:
        """At least double what is waiting, so that a long record is parsed only a few times."""
        waiting = len(self._text) - self._at
        check_record(waiting)
        more, size = [], 0
        for chunk in self._chunks:
            more.append(chunk)
            if (size := size + len(chunk)) > waiting:
                break
        if size:
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text, self._at = "".join([self._text[self._at :], *more]), 0
        return size > 0

    def _invalid(self, position: int) -> InputError:
        return invalid_json(self._lines_before + self._text.count("\n", 0, position) + 1)


def invalid_json(line: int) -> InputError:
    return InputError(
        f"line {line:,} is not the JSON that belongs there, so the file is cut short or damaged. "
        "Copy or collect it again."
    )


def check_record(length: int) -> None:
    if length > limits.MAX_RECORD:
        most = limits.MAX_RECORD // MEGABYTE
        raise InputError(f"one record is larger than the limit of {most} MB. Collect it again.")
