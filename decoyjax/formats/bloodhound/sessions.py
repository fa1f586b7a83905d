"""The same directory on another day, when people have logged on elsewhere."""

import numpy as np

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import COMPUTER


def with_sessions_moved(directory: Directory, staying: np.ndarray, seed: int) -> Directory:
    """Each session on an ordinary computer goes to another, drawn evenly.

    An ordinary computer is enabled, and not in the [N] mask `staying`.
    """
    ordinary = (directory.kinds == COMPUTER) & directory.described & ~directory.disabled & ~staying
    computers = np.flatnonzero(ordinary)
    moving = np.flatnonzero(directory.edges_of("HasSession") & ordinary[directory.source])
    if len(computers) < 2 or not moving.size:
        return directory
    shift = np.random.default_rng(seed).integers(1, len(computers), len(moving))
    hosts = computers[
        (np.searchsorted(computers, directory.source[moving]) + shift) % len(computers)
    ]
    rows, code = directory.evidence.rows, directory.evidence.kinds.index("HasSession")
    old = (rows[:, 1] == code) & ordinary[directory.index[rows[:, 0]]]
    new = np.empty((len(moving), 4), rows.dtype)
    new[:, 0], new[:, 2] = directory.number[hosts], directory.number[directory.target[moving]]
    new[:, 1], new[:, 3] = code, rows[old, 3].max()
    return directory.with_rows(np.concatenate([rows[~old], new]))
