"""A sweep's output folder: whose it is, who is using it, and which points are finished."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from decoyjax.errors import InputError
from decoyjax.files import write_atomically
from decoyjax.sweeps.grid import storable
from decoyjax.sweeps.plan import SweepPlan
from decoyjax.sweeps.points import INVALID, NOT_CONVERGED, OK, Point, Record, versions

log = logging.getLogger(__name__)

FORMAT = 1
"""Of the folder. It covers the layout, the columns and the way that digests are taken."""
_MANIFEST, _LOCK = "sweep.json", ".sweep.lock"
_DRAFT = re.compile(r"\.(sweep\.json|results\.csv|\d+\.json|\d+-.*\.png)\.[0-9a-f]{8}\.tmp")
_ELSEWHERE = "Choose another folder."


@dataclass(frozen=True)
class Folder:
    path: Path
    plan: SweepPlan

    def file_of(self, number: int) -> Path:
        return self.path / "points" / f"{number:05}.json"

    def save(self, number: int, record: Record) -> None:
        point = self.plan.points[number]
        header = {"point": number, "values": self.plan.values[number], "sweep": self.plan.digest}
        settings = {"settings": point.settings()} if isinstance(point, Point) else {}
        write_atomically({self.file_of(number): _json(header | record | settings)})

    def load(self, number: int) -> Record | None:
        """None if the point has to run: it is missing or damaged, or it crashed."""
        record = _read(self.file_of(number))
        ours = (record.get("sweep"), record.get("point")) == (self.plan.digest, number)
        return record if ours and record.get("status") in (OK, INVALID, NOT_CONVERGED) else None


@contextmanager
def claimed(path: Path, plan: SweepPlan) -> Iterator[Folder]:
    """Hold the folder for this sweep. The system frees the lock however the process ends."""
    with ExitStack() as stack:
        try:
            # Before the lock too, since a refused folder must not gain even a lock file.
            check_owner(path, plan)
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path / _LOCK, timeout=0))
            manifest = check_owner(path, plan)
            _remove_drafts(path)
        except Timeout:
            raise InputError(
                f"{path} is in use by a running sweep. Wait for it, or choose another folder."
            ) from None
        except NotImplementedError:
            raise InputError(f"the file system of {path} has no locks. {_ELSEWHERE}") from None
        except OSError as error:
            raise InputError(
                f"cannot use {path}: {error.strerror}. Free some space or choose another place."
            ) from None
        if not manifest:
            write_atomically({path / _MANIFEST: _json(_manifest(plan))})
        elif manifest.get("versions") != versions():
            log.warning(
                f"{path} was begun with other versions, listed in {_MANIFEST}. Its finished points "
                "are kept, and the rest may differ from what those versions would give."
            )
        yield Folder(path, plan)


def check_owner(path: Path, plan: SweepPlan) -> dict[str, Any]:
    """The manifest, which is empty if the folder is new. Refuse a folder that is another's."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder.")
    if all(_is_litter(entry.name) for entry in (path.iterdir() if path.exists() else ())):
        return {}
    manifest = _read(path / _MANIFEST)
    if manifest.get("kind") != "decoyjax sweep":
        raise InputError(f"{path} is not empty, and has no readable {_MANIFEST}. {_ELSEWHERE}")
    if manifest.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {manifest.get('format')!r}, and this version of decoyjax reads "
            f"format {FORMAT}. Upgrade decoyjax, or choose another folder."
        )
    if manifest.get("sweep") != plan.digest:
        raise InputError(
            f"{path} belongs to a different sweep: {_change(manifest, plan)}. {_ELSEWHERE}"
        )
    return manifest


def _manifest(plan: SweepPlan) -> dict[str, Any]:
    return {
        "kind": "decoyjax sweep",
        "format": FORMAT,
        "sweep": plan.digest,
        "points": len(plan.points),
        "grid": storable({axis.key: axis.values for axis in plan.axes}),
        "solve": storable(plan.fixed),
        "problem": storable(plan.settings),
        "versions": versions(),
    }


def _change(manifest: dict[str, Any], plan: SweepPlan) -> str:
    ours = _manifest(plan)
    for key, name in [("grid", "grid"), ("solve", "[solve] table"), ("problem", "problem")]:
        if json.dumps(manifest.get(key)) != json.dumps(ours[key]):
            return f"its {name} differs"
    return "its model's data differ"


def _is_litter(name: str) -> bool:
    return name in (_LOCK, ".DS_Store") or bool(_DRAFT.fullmatch(name))


def _remove_drafts(path: Path) -> None:
    """Those that a killed run left halfway through a write."""
    for folder in (path, path / "points", path / "plots"):
        for entry in folder.glob(".*.tmp"):
            if _DRAFT.fullmatch(entry.name):
                entry.unlink()


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1) + "\n"
