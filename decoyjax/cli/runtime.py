"""The JAX settings of the commands. The library itself changes none."""

import logging
import os
import re
import stat
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_CACHE_BYTES = 256 * 2**20
"""Room for the programs of some hundred problems of different shapes."""
_BLOCK = 4096
"""The least that a file takes on disk."""
_ENTRY = "-cache"
"""JAX names an entry by its program, a hash and this."""
_UNREADABLE = r"Error reading persistent compilation cache entry for '([^']*)'"


def start_jax() -> None:
    """Compute in float64, and keep compiled programs between runs."""
    import jax

    jax.config.update("jax_enable_x64", True)
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is None:
        if folder := _own_folder():
            # JAX's own cap reads every entry on each write, and fails on those written without it.
            most = jax.config.values["jax_compilation_cache_max_size"]
            _trim(folder, _CACHE_BYTES if most < 0 else most)
            jax.config.update("jax_compilation_cache_max_size", -1)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            _heal_when_read(folder)
    elif chosen and "://" not in chosen:
        if _open_to_all(Path(chosen)):
            _refuse(Path(chosen))
            jax.config.update("jax_enable_compilation_cache", False)
        else:
            _heal_when_read(Path(chosen))
    # By default JAX keeps only what took a second to compile, and ours are many small programs.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _own_folder() -> Path | None:
    """The cache holds machine code, so whoever can write to it can run code as this user."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "decoyjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        if os.name == "posix":
            status = folder.stat()
            shared = status.st_uid != os.geteuid() or status.st_mode & stat.S_IWGRP
            if shared or _open_to_all(folder):
                _refuse(folder)
                return None
            folder.chmod(stat.S_IMODE(status.st_mode) & stat.S_IRWXU)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _open_to_all(folder: Path) -> bool:
    """Whether anyone may write in it, or put another in its place. In /tmp they cannot swap it."""
    folder = Path(os.path.realpath(folder))
    for path in (folder, *folder.parents) if os.name == "posix" else ():
        with suppress(OSError):
            mode = path.stat().st_mode
            if mode & stat.S_IWOTH and (path == folder or not mode & stat.S_ISVTX):
                return True
    return False


def _refuse(folder: Path) -> None:
    log.warning(
        f"Other users can change {folder}, so compiled programs are not kept there and each run "
        "starts slowly. Remove it, or set JAX_COMPILATION_CACHE_DIR to a folder of your own."
    )


def _trim(folder: Path, most: int) -> None:
    """Remove the entries that were used longest ago, until the rest fit in `most` bytes."""
    entries = []
    for path in folder.glob(f"*{_ENTRY}"):
        with suppress(OSError):  # Another run may be trimming too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most := most - max(size, _BLOCK)) < 0:
            with suppress(OSError):
                path.unlink()


def _heal_when_read(folder: Path) -> None:
    """JAX warns of a damaged entry and compiles anew, but never writes over the entry.

    The warning names only the program, so all entries of that name go.
    """
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *place: Any, **more: Any) -> None:
        if damaged := re.match(_UNREADABLE, str(message)):
            with suppress(OSError):
                for path in folder.glob(f"*{_ENTRY}"):
                    if path.name.startswith(f"{damaged[1]}-"):
                        path.unlink(missing_ok=True)
                return
        show(message, *place, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = remove_or_show
