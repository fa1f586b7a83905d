"""The one place where bytes become text."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats import notices
from decoyjax.formats.limits import MAX_FILE_BYTES, MAX_NESTING, MAX_SETTINGS_BYTES, MEGABYTE

log = notices.logger(__name__)

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "àáâãäåçèéêëíîïñóôõöúûüßÀÁÂÄÅÇÉÍÑÓÖÚÜæøÆØ€£§°±²µ·«»\xa0\u2013\u2014\u2018\u2019“”„…"
# Other alphabets, read as Windows-1252, give rare characters, or runs of accented letters.
_NOT_WESTERN = re.compile(rf"[^\x00-\x7f{_WESTERN}]|[À-ÿ]{{3}}|[£§°±·][^\W\d]|[^\W\d][£§±]")
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*){{{MAX_NESTING}}}""")
_QUOTED = r"""\"[^"\r\n]*+"|'[^'\r\n]*+'"""
_FOREIGN_COMMENT = re.compile(
    rf"""(?m)^((?:[^"'#\r\n]|{_QUOTED})*+)(?<!\S)#(?=[^\r\n]*[\x80-\xff])[^\r\n]*""".encode()
)
# In "data\table.csv", TOML has already made a tab of the backslash and the t.
_BACKSLASHES = str.maketrans(
    {"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"}
)
_TOO_DEEP = f"it is nested more than {MAX_NESTING} levels deep. Flatten it."
_TOML_HINTS = {
    r"[\u2018\u2019“”„]": 'Replace the curly quotes with straight ones (").',
    r"\u200b": "Remove the invisible space.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point: 0.95, not 0,95.",
    r"=\s*[\d.]+\s*%": "Write a share as a plain number: 0.95, not 95%.",
    r"=\s*-?\.\d": "Put a zero before the decimal point: 0.5, not .5.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"\{[^}]*$": "Keep { ... } on one line.",
    r'\[.*"\s+"': "Put a comma between the entries of a list.",
    r'^\s*[\w"-]+\s*:[^=]*$': "Write = in place of the colon.",
    r"^[^\"'=\[]*[^\w\s.\"'=\[-][^=]*=": 'Put the name in quotes: "3,4" = 1.0.',
    r"=\s*[^\W\d]": 'Put text in quotes: key = "text".',
}


def read_text(path: str | Path, *, encoding: str | None = None) -> str:
    """The file's text, with "\\n" for every line end. Errors name the file."""
    data = read_bytes(path)
    with located(path):
        return decode(data, path, encoding)


def read_settings_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a TOML or YAML file. A comment in an unknown code page does no harm there."""
    data = read_bytes(path, MAX_SETTINGS_BYTES)
    if b"\0" not in data and not encoding:
        data = _FOREIGN_COMMENT.sub(rb"\1", data)
    with located(path):
        text = decode(data, path, encoding)
    # Text pasted from a web page brings no-break spaces.
    return re.sub(rf"({_QUOTED})|[\xa0\u202f]", lambda found: found[1] or " ", text)


def read_bytes(path: str | Path, limit: int = MAX_FILE_BYTES) -> bytes:
    path = Path(path)
    with located(path):
        try:
            # A pipe reports no size, so the read is bounded as well.
            size = path.stat().st_size
            with path.open("rb") as file:
                data = file.read(size + 1) if size <= limit else b""
                if len(data) > size:
                    data += file.read(limit + 1 - len(data))
        except FileNotFoundError:
            raise InputError(f"there is no such file. {_nearest_file(path)}") from None
        except IsADirectoryError:
            raise InputError("this is a folder. Name a file in it.") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot read it ({cause}). Check the path.") from None
        if max(size, len(data)) > limit:
            raise InputError(
                f"it is larger than the limit of {limit // MEGABYTE} MB. Use a smaller file."
            )
    return data


def peek(path: Path) -> str:
    """A rough reading of how a file starts, enough to tell its format. "" if it has none."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                data = file.read(4096)
            text = data.decode(_marked_encoding(data) or _wide_encoding(data) or "utf-8", "replace")
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return ""


def resolve(folder: Path, written: str) -> Path:
    """The file that a path in a problem file names, even if it was typed on Windows or macOS."""
    spellings = (written, written.translate(_BACKSLASHES), unicodedata.normalize("NFD", written))
    paths = [folder / os.path.expanduser(spelling.replace("\0", "")) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def _nearest_file(path: Path) -> str:
    with suppress(OSError):
        hint = suggestion(path.name, sorted(other.name for other in path.parent.iterdir()))
        if hint.startswith("Did"):
            return hint
    return "Check the path."


def decode(data: bytes, path: str | Path, encoding: str | None = None) -> str:
    """A byte-order mark decides, then `encoding`, then what the bytes themselves show."""
    chosen = _marked_encoding(data) or encoding or _wide_encoding(data)
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        if chosen:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not valid {chosen}. Save the file as UTF-8."
            ) from None
        text = _as_western(data, path)
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text in UTF-8.")
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    # macOS may store ü as u and an accent. It looks the same, so it must be the same name.
    return unicodedata.normalize("NFC", re.sub(r"\r\r?\n?", "\n", text) if "\r" in text else text)


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte that goes with each ASCII character."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) <= len(data[:4096]) // 8 or min(even, odd) > max(even, odd) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _as_western(data: bytes, path: str | Path) -> str:
    """A code page cannot be told from its bytes, so a guess is either announced or refused."""
    text = data.decode("cp1252", "replace")
    if "\0" in text:
        return text
    mixed = re.search(rb"[\xc2\xc3][\x80-\xbf]", data)
    doubt = mixed or _NOT_WESTERN.search(text)
    at = doubt.start() if doubt else next(i for i, byte in enumerate(data) if byte > 127)
    line, sample = text.count("\n", 0, at) + 1, text[max(at - 12, 0) : at + 12]
    remedy = 'Save it as UTF-8 or, for a model, set its code page in [model]: encoding = "cp1250".'
    if doubt:
        raise InputError(
            f"the file is not UTF-8, and line {line} ({sample!r}) does not show which encoding "
            f"it has. {remedy}"
        )
    log.warning(
        f"{path} is not UTF-8, so it was read as Windows-1252. Line {line} then has {sample!r}. "
        f"Is that wrong? {remedy}"
    )
    return text


def lines_of(text: str) -> Iterator[str]:
    """Each line with its end, without a second copy of the whole text."""
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_settings_text(path)
    with located(path):
        return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    # The parser needs quadratic memory for a long dotted key.
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. {_toml_hint(text, error)}") from None
    _check_nesting(data, MAX_NESTING)
    return data


def _toml_hint(text: str, error: ValueError) -> str:
    if re.search("overwrite|twice", str(error)):
        return "A key or table stands twice. Remove one."
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:200]
    hints = (hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line))
    return next(hints, "Each line should be key = value, a [table] or a # comment.")


def _check_nesting(value: Any, room: int) -> None:
    if isinstance(value, dict | list):
        if not room:
            raise InputError(_TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, room - 1)
