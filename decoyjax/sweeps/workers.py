"""Notice the states of Dask's workers in which a sweep would wait for ever."""

import logging
import math
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from decoyjax.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

MEMORY_REMEDY = "Start the workers with a higher --memory-limit, such as 4GB, or 0 for none."
_POLL_SECONDS = 1
_ANSWER_SECONDS = 5
_STUCK_SECONDS = 20
"""A paused worker that runs nothing frees nothing. This leaves time to spill to disk."""


def check_dask_versions(whose: str, report: Mapping[str, Any]) -> None:
    """Dask's messages change between releases, and a worker dies of one that it cannot read."""
    for name in ("distributed", "dask"):
        if (theirs := report["packages"].get(name)) != version(name):
            raise InputError(
                f"{whose} has {name} {theirs}, and this machine has {version(name)}. "
                f"Install {name}=={version(name)} there, and start it again."
            )


class Workers:
    """What has been seen of a cluster's workers, which may join and leave at any time."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.checked: set[str] = set()
        """The addresses of those that are connected, and whose versions match."""
        self._reported: set[str] = set()
        self._asked_at = -math.inf
        self._stuck_since = math.inf

    def check(self) -> None:
        """Warn of paused workers. Raise if one has another Dask, or if all are paused for good."""
        if time.monotonic() - self._asked_at < _POLL_SECONDS:
            return
        self._asked_at = time.monotonic()
        if (identity := self._ask("identity")) is None:
            return
        workers = identity["workers"]
        if self.checked and not workers:
            log.warning("Every worker has left. The sweep waits for another. Their logs say why.")
        self.checked &= workers.keys()
        self._check_versions(sorted(workers.keys() - self.checked))
        self._check_pauses(workers)

    def _ask(self, question: str, **arguments: Any) -> Any:
        """None without an answer. A lost scheduler is noticed by those who wait for tasks."""
        try:
            call = getattr(self.client.scheduler, question)
            return self.client.sync(call, callback_timeout=_ANSWER_SECONDS, **arguments)
        except Exception:
            return None

    def _check_versions(self, addresses: list[str]) -> None:
        if addresses:
            message = {"op": "versions"}
            reports = self._ask("broadcast", msg=message, workers=addresses, on_error="ignore")
            for address, report in (reports or {}).items():
                check_dask_versions(f"the worker at {address}", report)
                self.checked.add(address)

    def _check_pauses(self, workers: Mapping[str, Any]) -> None:
        paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
        for address in sorted(paused - self._reported):
            limit = (workers[address]["memory_limit"] or 0) / 1e6
            log.warning(
                f"Dask paused the worker at {address}, which is near its memory limit of "
                f"{limit:,.0f} MB. {MEMORY_REMEDY}"
            )
        self._reported |= paused
        if not workers or paused != workers.keys() or any(map(_is_busy, workers.values())):
            self._stuck_since = math.inf
            return
        self._stuck_since = min(self._stuck_since, time.monotonic())
        if time.monotonic() - self._stuck_since > _STUCK_SECONDS:
            raise InputError(
                f"every worker is paused for lack of memory. {MEMORY_REMEDY} "
                "Finished points are saved: run the sweep again."
            )


def _is_busy(worker: Mapping[str, Any]) -> bool:
    """A paused worker still finishes the task that it has begun."""
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))
