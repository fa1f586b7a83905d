"""From facts and rules to the attack graph of the sets of facts that can be reached."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, located
from decoyjax.formats.facts.bits import DETECTED, START, FactLabels, FactSetNames, facts_in, pack
from decoyjax.formats.facts.model import FactModel, Rule
from decoyjax.formats.facts.search import Masks, Reached, search
from decoyjax.formats.limits import DEFAULT_MAX_STATES, MAX_FACTS, check_count
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.game.graph import AttackGraph


def expand(model: FactModel, settings: ModelSettings, goals: Goals) -> AttackGraph:
    """Enumerate up to the targets, decoys and sensors. Candidates stay ordinary states."""
    goals = goals._replace(targets=_targets(model, goals))
    named, stop = _named_facts(model, goals)
    with located("model.foothold"):
        first = model.indices(settings.foothold)
    first |= {model.implied[fact] for fact in first if fact in model.implied}
    kept = sorted(model.leading_to(named) if model.prune else range(len(model.facts)))
    check_count(len(kept), MAX_FACTS, "facts that lead to a label", "Name nearer targets.")
    bit = {fact: number for number, fact in enumerate(kept)}
    rules = [rule for rule in model.rules if rule.fact in bit]
    reached = search(
        _masks(rules, bit),
        _pack([first & bit.keys()], bit),
        _pack([stop], bit),
        settings.max_states or DEFAULT_MAX_STATES,
    )
    return _graph(model, rules, bit, reached, settings.detection)


def _targets(model: FactModel, goals: Goals) -> tuple[str, ...]:
    targets = tuple(model.targets) if goals.targets is None else goals.targets
    if not targets:
        example = next(iter(model.goals), "label")
        raise InputError(f'there is no target. Add [targets] with a line like "{example}" = 1.0.')
    return targets


def _named_facts(model: FactModel, goals: Goals) -> tuple[set[int], set[int]]:
    """The facts that the problem mentions, and those among them that end an attack."""
    named, stop = set(), set()
    keys = ("targets", "defense.decoys", "sensors", "defense.candidates")
    for key, labels in zip(keys, goals, strict=True):
        with located(key):
            for label in labels or ():
                if label.startswith("{") and label not in model.facts:
                    named |= model.indices(facts_in(label))
                elif label not in (START, DETECTED):
                    named |= (facts := model.indices([label]))
                    stop |= facts if key != "defense.candidates" else set()
    return named, stop


def _pack(sets: Sequence[Iterable[int]], bit: Mapping[int, int]) -> np.ndarray:
    """Many rules share their conditions, so each distinct set is packed once."""
    row: dict[tuple[int, ...], int] = {}
    rows = [row.setdefault(tuple(facts), len(row)) for facts in sets]
    return pack([[bit[fact] for fact in facts] for facts in row], len(bit))[rows]


def _masks(rules: Sequence[Rule], bit: Mapping[int, int]) -> Masks:
    return Masks(
        all_of=_pack([rule.all_of for rule in rules], bit),
        any_of=_pack([rule.any_of for rule in rules], bit),
        fact=_pack([(rule.fact,) for rule in rules], bit),
        gain=_pack([(rule.fact, *rule.also) if rule.probability else () for rule in rules], bit),
    )


def _graph(
    model: FactModel, rules: list[Rule], bit: dict[int, int], reached: Reached, detection: float
) -> AttackGraph:
    used = np.flatnonzero(np.bincount(reached.rule, minlength=len(rules)))
    actions = {name: i for i, name in enumerate(dict.fromkeys(rules[r].action for r in used))}
    # An action that is never open stays known, so that a lever on it is no error.
    groups: dict[str, list[int]] = {r.action: [] for r in model.rules if r.action not in actions}
    for group, members in model.groups.items():
        groups[group] = [actions[name] for name in members if name in actions]
    facts = [model.facts[fact] for fact in bit]
    implied = {bit[fact]: bit[lesser] for fact, lesser in model.implied.items()}
    action_of_rule = np.array([actions.get(rule.action, -1) for rule in rules], np.int32)
    return AttackGraph(
        transitions=_transitions(rules, reached, detection),
        state_of_choice=reached.state,
        action_of_choice=action_of_rule[reached.rule],
        cost=np.array([rule.cost for rule in rules], float)[reached.rule],
        states=FactSetNames(reached.held, facts, implied),
        actions=list(actions),
        labels=FactLabels(reached.held, facts, model.facts),
        action_groups=groups,
        start={START: 1.0},
        targets=model.targets,
        sensors=(DETECTED,),
    )


def _transitions(rules: Sequence[Rule], reached: Reached, detection: float) -> sparse.csr_array:
    """Each choice fails unseen, succeeds or is detected. That is also the order of the states."""
    success = np.array([rule.probability for rule in rules], float)
    chances = np.stack([(1 - success) * (1 - detection), success, (1 - success) * detection], 1)
    detected = np.full_like(reached.state, len(reached.held))
    outcomes = np.stack([reached.state, reached.successor, detected], axis=1).ravel()
    starts = np.arange(0, len(outcomes) + 1, 3, dtype=np.int32)
    matrix = sparse.csr_array(
        (np.take(chances, reached.rule, axis=0).ravel(), outcomes, starts),
        shape=(len(reached.state), len(reached.held) + 1),
    )
    matrix.eliminate_zeros()
    return matrix
