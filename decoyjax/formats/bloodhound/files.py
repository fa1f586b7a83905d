"""From zips, folders and loose files to streams of text. Nothing is unpacked to disk."""

import codecs
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.bloodhound import limits
from decoyjax.formats.bloodhound.kinds import KIND_OF_FILE
from decoyjax.formats.limits import MEGABYTE, check_count
from decoyjax.formats.text import read_bytes

try:
    import lzma
except ImportError:  # Python can be built without it, and every other file should still open.
    lzma = None

log = notices.logger(__name__)

CHUNK = 2**18
"""Small enough for a parsed chunk to stay in the processor's cache."""
_JSON = (".json", ".jsonl", ".ndjson")
_LISTS = "|".join(["data", "sessions", "edges", *KIND_OF_FILE])
_SIGNS = re.compile(
    rf'"(?:{_LISTS})"\s*:\s*\[\s*(?:[{{\]]|"[\w-]{{30}})|"(?:meta|graph|nodes)"\s*:\s*\{{'
    r'|"type"\s*:\s*"(?:node|relationship)"',
    re.IGNORECASE,
)
_COLLECTED = re.compile(rf"(?:sessions|bloodhound|{'|'.join(KIND_OF_FILE)})[\d_]*\.", re.IGNORECASE)
"""How collectors end the names of their files."""
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError)
_DAMAGE += (lzma.LZMAError,) if lzma else ()
_ENCRYPTED = 0x1
"""A flag of a zip's entry."""


def is_collection(path: Path) -> bool:
    """Whether this is BloodHound's data, or a folder with some. A damaged zip counts."""
    with suppress(OSError, ValueError):
        return any(map(_is_data, path.iterdir())) if path.is_dir() else _is_data(path)
    return False


def _is_data(path: Path) -> bool:
    with suppress(InputError):
        if not path.is_file():
            return False
        with _explained(), path.open("rb") as file:
            if _is_zip(file):
                return path.suffix.lower() == ".zip" or _has_json(file)
            head = next(_text(_unpacked(file)), "")
        return head.lstrip().startswith("{") and bool(_SIGNS.search(head))
    return False


def _is_zip(file: Any) -> bool:
    return file.peek(4)[:4] in (b"PK\x03\x04", b"PK\x05\x06")


def _has_json(file: IO[bytes]) -> bool:
    with zipfile.ZipFile(file) as archive:
        return any(name.lower().endswith(_JSON) for name in archive.namelist())


def documents(paths: Sequence[Path], gaps: list[str]) -> Iterator[tuple[str, Iterator[str]]]:
    """The name and the chunks of text of each JSON file. Files that are lost go into `gaps`."""
    files = [file for path in paths for file in _files_at(path, gaps)]
    check_count(len(files), limits.MAX_FILES, "files", limits.FEWER)
    budget = _Budget()
    for path in files:
        with located(path), _explained(), path.open("rb") as file:
            if _is_zip(file):
                yield from _zipped(path, file, budget)
            else:
                size = path.stat().st_size
                budget.check(size)
                yield str(path), budget.metered(_text(_unpacked(file), str(path)), size)


def _files_at(path: Path, gaps: list[str]) -> list[Path]:
    with located(path), _explained():
        inside = sorted(path.iterdir()) if path.is_dir() else None
    if inside is None:
        if not path.exists():
            read_bytes(path)  # Its error suggests the nearest name.
        return [path]
    inside = [file for file in inside if not file.name.startswith(".")]
    found = [file for file in inside if _is_data(file)]
    if not found:
        raise InputError(f"{path} has no BloodHound data. Name the folder with the JSON files.")
    for file in inside:
        if file in found or file.suffix.lower() not in (*_JSON, ".gz", ".xz", ".zip"):
            continue
        if file.is_file() and not file.stat().st_size:
            report_empty(str(file), gaps)
            continue
        log.warning(f"{file} is not BloodHound's data, or is damaged, so it was skipped.")
        if _COLLECTED.search(file.name):
            gaps.append(
                f"{file.name!r} could not be read, so paths through its objects are missing."
            )
    return found


def report_empty(name: str, gaps: list[str]) -> None:
    log.warning(f"{name} is empty. If it should hold objects, copy or collect it again.")
    short = Path(name.rpartition(", ")[2].strip("'")).name
    gaps.append(f"{short!r} is empty, so paths through its objects may be missing.")


class _Budget:
    """Counts what has been unpacked, since gzip and xz do not say beforehand."""

    def __init__(self) -> None:
        self.spent = 0

    def check(self, more: int) -> None:
        if self.spent + more > limits.MAX_BYTES:
            most = limits.MAX_BYTES // (1024 * MEGABYTE)
            raise InputError(f"unpacked, it is larger than the limit of {most} GB. {limits.FEWER}")

    def metered(self, chunks: Iterator[str], packed: int) -> Iterator[str]:
        """`packed` is 0 for a pipe, which has no size."""
        size = 0
        for chunk in chunks:
            self.check(len(chunk))
            self.spent += len(chunk)
            size += len(chunk)
            _check_packing(size, packed or size)
            yield chunk


def _check_packing(size: int, packed: int) -> None:
    if size > max(limits.SMALL_FILE, limits.MAX_PACKING * packed):
        raise InputError(
            f"it unpacks to more than the limit of {limits.MAX_PACKING} times its size, which no "
            "collection does. If you trust it, unpack it and name the folder."
        )


def _zipped(path: Path, file: IO[bytes], budget: _Budget) -> Iterator[tuple[str, Iterator[str]]]:
    with zipfile.ZipFile(file) as archive:
        entries = _entries(archive)
        size = sum(entry.file_size for entry in entries)
        budget.check(size)
        _check_packing(size, path.stat().st_size)
        for entry in entries:
            with archive.open(entry) as member:
                name = f"{path}, {entry.filename!r}"
                yield name, budget.metered(_text(member, name), entry.compress_size)


def _entries(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    check_count(len(archive.infolist()), limits.MAX_FILES, "files", limits.FEWER)
    # macOS adds a hidden twin of each file.
    entries = [entry for entry in archive.infolist() if not re.search(r"(^|/)\._", entry.filename)]
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise InputError("the zip is encrypted. Unpack it with its password, and name the folder.")
    if any(entry.filename.lower().endswith(".zip") for entry in entries):
        raise InputError("the zip holds other zips. Unpack it, and name the folder.")
    entries = [entry for entry in entries if entry.filename.lower().endswith(_JSON)]
    if not entries:
        raise InputError("the zip has no JSON files. Name the zip that the collector wrote.")
    # The zipfile module unpacks the other methods without a bound on memory.
    if {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError("the zip is packed by an unusual method. Unpack it, and name the folder.")
    return sorted(entries, key=lambda entry: entry.filename)


def _unpacked(file: Any) -> Any:
    if file.peek(2).startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if not file.peek(6).startswith(b"\xfd7zXZ\0"):
        return file
    if lzma is None:
        raise InputError("this Python was built without xz. Unpack the file, and name that.")
    return lzma.LZMAFile(file)


def _text(file: IO[bytes], name: str = "") -> Iterator[str]:
    """Collectors write UTF-8, and PowerShell redirects to UTF-16.

    A stray byte is in some name or note, and no reason to lose a file. With a `name`, it is told.
    """
    with _explained():
        data = file.read(max(CHUNK, len(codecs.BOM_UTF16)))
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")()
        while data:
            state = decoder.getstate()
            try:
                text = decoder.decode(data)
            except UnicodeError:
                if name:
                    log.warning(
                        f"{name} has bytes that are not valid text. Each is read as \ufffd."
                    )
                decoder.setstate(state)
                decoder.errors = "replace"
                text = decoder.decode(data)
            yield text
            data = file.read(CHUNK)
        decoder.errors = "replace"
        yield decoder.decode(b"", final=True)


@contextmanager
def _explained() -> Iterator[None]:
    """The libraries' own messages may quote the content, so they are not passed on."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, NotImplementedError):
        raise InputError("it is cut short or damaged. Copy or collect it again.") from None
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
