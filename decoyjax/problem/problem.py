"""A problem: an attack graph and settings whose labels have been found in it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.game.levers import LEVERS, Lever
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Site, check_candidates, mark_endings
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.space import DefenseSpace
from decoyjax.problem.spec import AttackerType, Spec


class Problem:
    """An attack graph, what the attacker wants there, and what the defender may do about it.

    To read one from a file, use `load_problem`.

    Args:
        graph: The attack graph, such as `from_networkx` makes.
        model: Another name for `graph`. Give only one of the two.
        **settings: The keys of a problem file, with tables as dicts. For example,
            `start="a", targets={"t": 1}, defense={"decoys": ["d"], "budget": 2}`.

    Attributes:
        attackers: One entry for each attacker type, with its `name`, `weight` and `graph`.
        source: The file that the problem came from, or "".
        warnings: The warnings that were given when its files were read.

    Raises:
        InputError: If there is no graph or no target, or a key, label or value is wrong.
    """

    spec: Spec
    attackers: tuple[Attacker, ...]
    levers: tuple[Lever, ...]
    space: DefenseSpace
    source: str
    warnings: Sequence[str] = ()

    def __init__(
        self, graph: AttackGraph | None = None, *, model: AttackGraph | None = None, **settings: Any
    ) -> None:
        """`model` is another name for `graph`."""
        if (graph is None) == (model is None):
            raise InputError("a Problem needs one AttackGraph, as in Problem(graph, start=...).")
        spec = Spec.parse(settings)
        self._resolve(spec, [kind.model or graph or model for kind in spec.attacker_types()], "")

    @classmethod
    def from_spec(cls, spec: Spec, graphs: Sequence[AttackGraph], source: str) -> Self:
        """`graphs` has one entry for each of `spec.attacker_types()`."""
        problem = cls.__new__(cls)
        problem._resolve(spec, graphs, source)
        return problem

    def _resolve(self, spec: Spec, graphs: Sequence[Any], source: str) -> None:
        self.spec, self.source = spec, source
        if not all(isinstance(graph, AttackGraph) for graph in graphs):
            raise InputError("a model must be an AttackGraph. To read a file, use load_problem.")
        attackers = []
        for kind, graph in zip(spec.attacker_types(), graphs, strict=True):
            with located(f"attacker {kind.name!r}" if spec.attackers else ""):
                attackers.append(_attacker(spec, kind, graph))
        self.attackers = tuple(attackers)
        self.levers = tuple(filter(None, (lever.of(self) for lever in LEVERS)))
        scale = max(self.target_rewards.values()) or spec.defense.budget or 1.0
        self.space = DefenseSpace.of(self.levers, scale)

    def __repr__(self) -> str:
        return f"Problem({self.source or self.attackers[0].graph!r})"

    @property
    def catches(self) -> bool:
        """Whether an attack can end at a tripwire."""
        return any(lever.catches for lever in self.levers)

    @property
    def ending_weights(self) -> list[float]:
        """The defender's weight on each Ending that the problem has."""
        *others, tripwire = self.spec.ending_weights
        return [*others, tripwire if self.catches else 0.0]

    @property
    def value_scale(self) -> float:
        """The size of the defender's weights."""
        return max(map(abs, self.ending_weights)) or 1.0

    @property
    def counts_only_breaches(self) -> bool:
        """Whether the defender's value is a negative multiple of the breach probability."""
        _, target, *others = self.ending_weights
        return target < 0 and not any(others) and self.spec.defender_discount == 1

    def with_breach_objective(self) -> Self:
        if self.counts_only_breaches:
            return self
        weights = {"decoy": 0.0, "target": -1.0, "sensor": 0.0, "tripwire": 0.0, "discount": 1.0}
        objective = self.spec.objective.model_copy(update=weights)
        spec = self.spec.model_copy(update={"objective": objective})
        return self.from_spec(spec, [one.graph for one in self.attackers], self.source)

    @property
    def any_rational(self) -> bool:
        return any(attacker.temperature == 0 for attacker in self.attackers)

    @property
    def target_rewards(self) -> dict[str, float]:
        """Each target's reward to the attacker who wants it most."""
        rewards: dict[str, float] = {}
        for attacker in self.attackers:
            for label, reward in attacker.targets.items():
                rewards[label] = max(reward, rewards.get(label, 0.0))
        return rewards


def _attacker(spec: Spec, kind: AttackerType, graph: AttackGraph) -> Attacker:
    targets = graph.targets if kind.targets is None else kind.targets
    if not targets:
        raise InputError('there is no target. Add [targets] with a line like "label" = 1.0.')
    for key in targets.keys() & Spec.model_fields:
        if key not in graph.labels and key not in graph.states:
            raise InputError(f"unknown key 'targets.{key}'. Move it up, above the first [table].")
    decoys = _sites(graph, "decoy", "defense.decoys", spec.defense.decoys)
    candidates = _sites(graph, "candidate", "defense.candidates", spec.defense.candidates)
    endings = _sites(graph, "target", "targets", targets) + decoys
    endings += _sites(graph, "sensor", "sensors", [*spec.sensors, *graph.sensors])
    with located("start"):
        initial = _initial(graph, graph.start if kind.start is None else kind.start)
    ending = mark_endings(graph, endings)
    check_candidates(graph, candidates, endings, initial)
    return Attacker(
        name=kind.name,
        weight=kind.weight,
        temperature=kind.temperature or 0.0,
        shannon=kind.entropy == "shannon",
        aware=bool(kind.aware),
        can_quit=bool(kind.can_quit),
        belief=kind.belief or 0.0,
        graph=graph,
        initial=initial,
        ending=ending,
        targets=targets,
        decoys=[site.states for site in decoys + candidates],
    )


def _sites(graph: AttackGraph, role: str, key: str, labels: Iterable[str]) -> list[Site]:
    with located(key):
        return [Site(role, label, graph.states_under(label)) for label in labels]


def _initial(graph: AttackGraph, start: Mapping[str, float]) -> np.ndarray:
    """A label's probability is spread evenly over its states."""
    if not start:
        raise InputError('the model has no start of its own. Add start = "label" at the top.')
    total = sum(start.values())
    if abs(total - 1) > 1e-4:
        raise InputError(f"the probabilities sum to {total:g}. Make them sum to 1.")
    initial = np.zeros(len(graph.states))
    for label, probability in start.items():
        states = graph.states_under(label)
        if not states.size:
            raise InputError(f"no state has the label {label!r}. Start somewhere else.")
        initial[states] += probability / total / states.size
    return initial
