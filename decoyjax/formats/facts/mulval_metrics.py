"""Each rule's own chance, from the metrics of a MulVAL graph.

MulVAL's probAssess multiplies a rule's chance by the metrics of its preconditions, which division
undoes. But it rounds its results, and in or after a cycle it skips the preconditions that it has
not come to yet.
"""

import math
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from decoyjax.errors import InputError
from decoyjax.formats import notices
from decoyjax.formats.facts.mulval_files import Drawing

log = notices.logger(__name__)

_DECIMALS = 4
"""What probAssess keeps."""
_TOLERATED = 0.05
"""The share by which rounding may move a chance without a warning."""
_REMEDY = "Use the VERTICES.CSV from before probAssess, or set the chances in model.probabilities."


class Metrics:
    def __init__(self, drawing: Drawing) -> None:
        self.vertices, self.arcs = drawing.vertices, drawing.arcs
        vertices = self.vertices.values()
        self.cumulative = any(vertex.metric for vertex in vertices if vertex.kind == "OR")
        self.rounded = all(vertex.metric == round(vertex.metric, _DECIMALS) for vertex in vertices)
        self.imprecise: list[str] = []

    def chance(self, rule: int, needs: list[int], action: str) -> float | None:
        """The file's figure for an AND vertex, if it has one. A metric of 0 means unset."""
        metric = self.vertices[rule].metric
        before = [self.vertices[need].metric for need in needs] if self.cumulative else []
        if not all(0 <= each <= 1 for each in [metric, *before]):
            raise InputError(
                f"a metric at vertex {rule} is not a probability. Use metrics from 0 to 1."
            )
        if self.cumulative:
            self._check_cycle(rule, needs, action)
            if self.rounded and _TOLERATED * metric < 10**-_DECIMALS / 2:
                self.imprecise.append(action)
        # Rounding, and preconditions that share a cause, can put the quotient above 1.
        product = math.prod(each or 1.0 for each in before)
        return min(metric / product, 1.0) if metric and product else None

    def report_rounding(self, path: Path) -> None:
        if self.imprecise:
            log.warning(
                f"{path}: probAssess rounds to {_DECIMALS} decimals, which leaves too few to "
                f"recover the chance of {len(self.imprecise):,} of the steps, such as "
                f"{self.imprecise[0]!r}. They may be far off. {_REMEDY}"
            )

    def _check_cycle(self, rule: int, needs: list[int], action: str) -> None:
        """A lone precondition is always waited for, and skipping one of 1 changes nothing."""
        unsure = (need for need in needs if need in self._after_cycles)
        if len(needs) > 1 and any(self.vertices[need].metric < 1 for need in unsure):
            raise InputError(
                f"the chance of {action!r} (vertex {rule}) cannot be recovered. The metrics come "
                f"from probAssess, which may skip preconditions in or after a cycle. {_REMEDY}"
            )

    @cached_property
    def _after_cycles(self) -> set[int]:
        """The vertices that are left when each is removed after all of its preconditions."""
        waiting, users = dict.fromkeys(self.vertices, 0), defaultdict(list)
        for consequence, precondition in self.arcs:
            waiting[consequence] += 1
            users[precondition].append(consequence)
        ready = [number for number, count in waiting.items() if not count]
        for number in ready:
            for user in users[number]:
                waiting[user] -= 1
                if not waiting[user]:
                    ready.append(user)
        return self.vertices.keys() - ready
