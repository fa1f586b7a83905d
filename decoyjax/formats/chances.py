"""How MulVAL, NASim and directories take their chances from [model]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.formats.bloodhound.kinds import CHANCES, folded
from decoyjax.formats.facts.model import FactModel, Rule
from decoyjax.formats.settings import ModelSettings
from decoyjax.problem.chances import NamedAttempts
from decoyjax.problem.graph import AttackGraph


def fact_attempts(
    model: FactModel,
    settings: ModelSettings,
    rules: Sequence[Rule],
    rule_of_choice: np.ndarray,
    actions: Mapping[str, int],
) -> NamedAttempts:
    certain = np.array([rule.certain for rule in rules], bool)
    defaulted = [actions[x.action] for x in rules if x.defaulted and x.action in actions]
    return NamedAttempts(
        detection=settings.detection,
        given=settings.probabilities,
        usual=model.usual,
        ranks=model.ranks,
        default=settings.default_probability,
        defaulted=None if settings.mulval is None else defaulted,
        certain=np.packbits(certain[rule_of_choice]) if certain.any() else None,
        shut=_shut(model, settings.probabilities),
    )


def _shut(model: FactModel, given: Mapping[str, float]) -> set[str]:
    """The names that would overrule a chance of 0."""
    named = {rule.action: {rule.action: 0} for rule in model.rules if not rule.probability}
    for group, members in model.groups.items() if named else ():
        for action in named.keys() & members:
            named[action][group] = model.ranks.get(group, 1)
    shut = set()
    for ranks in named.values():
        deciding = (r for x, r in ranks.items() if x in given or model.names.get(x) in given)
        best = min(deciding, default=np.inf)
        shut |= {name for name, rank in ranks.items() if rank < best}
    return shut


@dataclass(frozen=True, eq=False, kw_only=True)
class DirectoryAttempts(NamedAttempts):
    """An edge stays in the graph whatever its chance, and a kind has many spellings."""

    def own_name(self, graph: AttackGraph, name: str) -> str:
        kinds = {folded(kind): kind for kind in (*CHANCES, *graph.action_groups)}
        own = super().own_name(graph, name)
        return kinds.get(folded(own), own)

    def successes(self, graph: AttackGraph) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(graph, DirectoryGraph)
        target, chance = super().successes(graph)
        given = {self.own_name(graph, name): value for name, value in self.given.items()}
        # The rows hide the target of an edge that never succeeds, and the chance of a loop.
        for choice in np.flatnonzero(chance == 0).tolist():
            _, kind, target[choice] = graph.edge(choice)
            action = graph.actions[int(graph.action_of_choice[choice])]
            chance[choice] = given.get(action, given.get(kind, self.usual.get(kind, 0.0)))
        return target, chance


def with_attempts(graph: DirectoryGraph, settings: ModelSettings) -> DirectoryGraph:
    default = settings.default_probability
    uniform = "default_probability" in settings.model_fields_set
    chances = DirectoryAttempts(
        detection=settings.detection,
        given=settings.probabilities,
        usual=dict.fromkeys(CHANCES, default) if uniform else CHANCES,
        default=default,
        defaulted=range(len(graph.actions)),
        may_vanish=True,
    )
    return replace(graph, chances=chances)
