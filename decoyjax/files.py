"""Atomic writes: a reader sees the old file or the new one, never a part."""

import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from decoyjax.errors import InputError


def write_atomically(files: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its destination, then rename them all, in the order given.

    A full disk therefore leaves every earlier file as it was.
    """
    drafts: dict[Path, Path] = {}
    path = None
    try:
        for path, content in files.items():
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder. Move it away.")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
            with drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
