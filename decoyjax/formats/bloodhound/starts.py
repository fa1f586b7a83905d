"""Where attacks start, and what is said when some or all of them have no path."""

from typing import TYPE_CHECKING

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats import notices
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.scope import Scope, selected

if TYPE_CHECKING:
    from decoyjax.formats.settings import ModelSettings

log = notices.logger(__name__)


def starts_of(directory: Directory, scope: Scope, settings: "ModelSettings") -> np.ndarray:
    """An [N] mask. Where nobody has a path, all start and fail, whatever `model.starts` says."""
    able = scope.entrants & scope.with_path
    starts = able if able.any() and settings.starts == "with_path" else scope.entrants
    if settings.foothold:
        starts = _footholds(directory, scope, settings, starts)
    if not (starts & scope.with_path).any():
        who = "foothold" if settings.foothold else "enabled user outside Tier Zero"
        log.warning(with_blind_spots(f"No {who} has a path to a target in these files.", directory))
    return starts


def with_blind_spots(message: str, directory: Directory) -> str:
    """Missing data is no all-clear."""
    return " ".join([message, *directory.blind_spots])


def _footholds(
    directory: Directory, scope: Scope, settings: "ModelSettings", starts: np.ndarray
) -> np.ndarray:
    named = selected(directory, scope.labels, settings.foothold)
    inside = named & scope.targets & ~directory.disabled
    if inside.any():
        others = f", like {inside.sum() - 1:,} more," * bool(inside.sum() > 1)
        breached = (
            f"foothold {directory.names[inside.argmax()]}{others} is a target itself. Whoever "
            "holds it has breached already, and no plan can undo that."
        )
        alone = not (starts & scope.with_path).any()
        if settings.starts == "all" or (alone and (inside & ~scope.tier_zero.core).any()):
            log.warning(f"The {breached}")
            starts = inside | (starts & (settings.starts == "all"))
        elif alone:
            raise InputError(f"the {breached} Name a foothold outside the targets.")
        else:
            log.warning(f"The {breached} The figures are for the other footholds only.")
    if not starts.any():
        raise InputError("model.foothold names no enabled object. Name another.")
    if (idle := named & ~starts & ~inside).any():
        message = (
            f"No attack starts at {idle.sum():,} of the footholds, such as "
            f"{directory.names[idle.argmax()]}: they are disabled"
        )
        pathless = (idle & ~directory.disabled).any()
        log.warning(
            with_blind_spots(f"{message} or have no path.", directory)
            if pathless
            else f"{message}."
        )
    return starts
