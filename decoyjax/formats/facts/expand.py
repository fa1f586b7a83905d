"""From facts and rules to the attack graph of the sets of facts that can be reached."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.chances import fact_attempts
from decoyjax.formats.facts.bits import START, FactLabels, FactSetNames, facts_in, pack
from decoyjax.formats.facts.forget import Roles, search_needed
from decoyjax.formats.facts.model import FactModel, Rule, TooLargeError
from decoyjax.formats.facts.search import Masks, Reached, search
from decoyjax.formats.limits import DEFAULT_MAX_STATES, MAX_FACTS
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.problem.attempts import DETECTED, attempt_rows
from decoyjax.problem.graph import AttackGraph

log = notices.logger(__name__)


def expand(model: FactModel, settings: ModelSettings, goals: Goals) -> AttackGraph:
    """Enumerate up to the targets, decoys and sensors. Candidates stay ordinary states."""
    goals = goals._replace(targets=_targets(model, goals))
    if settings.remember != "needed":
        try:
            return _remembering_all(model, settings, goals)
        except TooLargeError:
            if settings.remember == "all":
                raise
    graph = _remembering_needed(model, settings, goals)
    if settings.remember is None:
        log.warning(
            "The model is too large for an attacker who remembers every fact, so he keeps only "
            "what his plan needs. That leaves a rational attacker's value as it is. Set "
            'remember = "needed" in [model] to go straight there.'
        )
    return graph


def _remembering_all(model: FactModel, settings: ModelSettings, goals: Goals) -> AttackGraph:
    named, stop = _named_facts(model, goals)
    kept = sorted(model.leading_to(named) if model.prune else range(len(model.facts)))
    if len(kept) > MAX_FACTS:
        raise TooLargeError(
            f"{len(kept):,} facts that lead to a label are more than the limit of {MAX_FACTS:,}. "
            'Set remember = "needed" in [model], or name nearer targets.'
        )
    bit = {fact: number for number, fact in enumerate(kept)}
    rules = [rule for rule in model.rules if rule.fact in bit]
    reached = search(
        _masks(rules, bit),
        _pack([_foothold(model, settings) & bit.keys()], bit),
        _pack([stop], bit),
        settings.max_states or DEFAULT_MAX_STATES,
    )
    return _graph(model, rules, bit, reached, settings)


def _remembering_needed(model: FactModel, settings: ModelSettings, goals: Goals) -> AttackGraph:
    for label in sorted(goals.labels | {at for at, _ in goals.levers_at}):
        if model.is_set(label):
            raise InputError(
                f"{label!r} lists all that the attacker has gained, but he remembers only what he "
                'needs. Name one fact, or set remember = "all" in [model].'
            )
    named, stop = _named_facts(model, goals)
    # A label that is no fact is left for the lever's own check, which knows its key.
    lasting = model.indices(at for at, _ in goals.levers_at if model.has(at))
    # A lever is valid only if its action is open somewhere under its label.
    levered = {x for _, name in goals.levers_at for x in model.actions_under(name)}
    named |= lasting | {rule.fact for rule in model.rules if rule.action in levered}
    roles = Roles(
        first=frozenset(_foothold(model, settings)),
        goals=frozenset(named),
        stop=frozenset(stop),
        lasting=frozenset(lasting),
        order_matters=goals.hardening or bool(lasting) or any(x.cost for x in model.rules),
    )
    size, most = len(model.facts), settings.max_states or DEFAULT_MAX_STATES
    reached = search_needed(model.rules, model.implied, size, roles, most)
    return _graph(model, model.rules, {i: i for i in range(size)}, reached, settings)


def _foothold(model: FactModel, settings: ModelSettings) -> set[int]:
    with located("model.foothold"):
        first = model.indices(settings.foothold)
    return first | {model.implied[fact] for fact in first if fact in model.implied}


def _targets(model: FactModel, goals: Goals) -> tuple[str, ...]:
    targets = tuple(model.targets) if goals.targets is None else goals.targets
    if not targets:
        example = next(iter(model.goals), "label")
        raise InputError(f'there is no target. Add [targets] with a line like "{example}" = 1.0.')
    return targets


def _named_facts(model: FactModel, goals: Goals) -> tuple[set[int], set[int]]:
    """The facts that the problem mentions, and those among them that end an attack."""
    named, stop = set(), set()
    for key, labels in [
        ("targets", goals.targets or ()),
        ("defense.decoys", goals.decoys),
        ("sensors", goals.sensors),
        ("defense.candidates", goals.candidates),
    ]:
        with located(key):
            for label in labels:
                if model.is_set(label):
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
    model: FactModel,
    rules: Sequence[Rule],
    bit: dict[int, int],
    reached: Reached,
    settings: ModelSettings,
) -> AttackGraph:
    used = np.flatnonzero(np.bincount(reached.rule, minlength=len(rules)))
    actions = {name: i for i, name in enumerate(dict.fromkeys(rules[int(r)].action for r in used))}
    # An action that is never open stays known, so that a lever on it is no error.
    groups: dict[str, list[int]] = {r.action: [] for r in model.rules if r.action not in actions}
    for group, members in model.groups.items():
        groups[group] = [actions[name] for name in members if name in actions]
    facts = [model.facts[fact] for fact in bit]
    implied = {bit[fact]: bit[lesser] for fact, lesser in model.implied.items()}
    action_of_rule = np.array([actions.get(rule.action, -1) for rule in rules], np.int32)
    fixable = [name for name in dict.fromkeys(model.fixable) if name in actions or groups[name]]
    success = np.array([rule.probability for rule in rules], float)[reached.rule]
    labels = FactLabels(reached.held, facts, model.facts)
    return AttackGraph(
        transitions=attempt_rows(
            reached.state, reached.successor, success, settings.detection, len(reached.held)
        ),
        state_of_choice=reached.state,
        action_of_choice=action_of_rule[reached.rule],
        cost=np.array([rule.cost for rule in rules], float)[reached.rule],
        states=FactSetNames(reached.held, facts, implied).renamed(model.names),
        actions=list(actions),
        labels=labels,
        action_groups=groups,
        start={START: 1.0},
        targets=model.targets,
        sensors=(DETECTED,),
        places=[model.names.get(name, name) for name in labels.gained(model.places)],
        fixable=[model.names.get(name, name) for name in fixable],
        names=model.names,
        chances=fact_attempts(model, settings, rules, reached.rule, actions),
    )
