"""MulVAL's logical attack graphs: each AND vertex is an action that gains an OR fact."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.facts.model import FactModel, Rule, check_probabilities
from decoyjax.formats.facts.mulval_files import Drawing, Vertex, read_drawing
from decoyjax.formats.facts.mulval_metrics import Metrics
from decoyjax.formats.limits import MAX_RULES, check_count
from decoyjax.formats.settings import ModelSettings

log = notices.logger(__name__)

_ATOM = r"(?:'[^']*+'|[^,()']++)"
_VULNERABILITY = re.compile(rf"vulExists\(({_ATOM}), *+({_ATOM})")
_SUBJECT = re.compile(rf"\(({_ATOM})")
_NUMBERED_RULE = re.compile(r"RULE \d+ \((.+)\)")


class _Step(NamedTuple):
    """An AND vertex with one fact that it derives. Numbers are vertex ids."""

    vertex: int
    fact: int
    needs: list[int]
    vulnerabilities: list[str]
    flaws: list[str]
    """Each vulnerability on its host, like "CVE-2021-44228 on web"."""
    rule_names: list[str]
    """The rule's text without its number, then in full."""

    @property
    def ranked(self) -> list[list[str]]:
        """Its groups, the most specific first."""
        return [self.flaws, self.vulnerabilities, self.rule_names[1:], self.rule_names[:1]]


def read_mulval(path: Path, settings: ModelSettings) -> FactModel:
    drawing = read_drawing(path, settings.encoding)
    with located(path):
        steps = _steps(drawing)
        _report_loose_vertices(drawing, path)
        metrics = Metrics(drawing)
        model = _model(metrics, steps, settings)
    metrics.report_rounding(path)
    return model


def _model(metrics: Metrics, steps: list[_Step], settings: ModelSettings) -> FactModel:
    vertices = metrics.vertices
    derived = sorted(number for number, vertex in vertices.items() if vertex.kind == "OR")
    index = {number: position for position, number in enumerate(derived)}
    rules, groups, ranks = [], defaultdict(list), {}
    for step, action in zip(steps, _action_names(vertices, steps), strict=True):
        for group in step.vulnerabilities + step.flaws + step.rule_names:
            groups[group].append(action)
        for rank, names in enumerate(step.ranked[1:], 2):
            ranks |= dict.fromkeys(names, rank)
        probability = _chosen_probability(step, action, settings)
        if probability is None:
            probability = metrics.chance(step.vertex, step.needs, action)
        needs = tuple(index[number] for number in step.needs if number in index)
        unset = probability is None
        chance = settings.default_probability if probability is None else probability
        rules.append(Rule(action, index[step.fact], chance, 0.0, needs, defaulted=unset))
    check_probabilities(settings.probabilities, [*groups, *(rule.action for rule in rules)])
    facts = [vertices[number].text for number in derived]
    needed = {fact for rule in rules for fact in rule.all_of}
    # MulVAL numbers its vertices from a goal, which a cycle may hide from the test for roots.
    goals = [fact for i, fact in enumerate(facts) if i not in needed or derived[i] == 1]
    footholds = [fact for fact in facts if fact.startswith("execCode(")]
    vulnerabilities = list(dict.fromkeys(name for step in steps for name in step.vulnerabilities))
    return FactModel(
        facts=facts,
        rules=rules,
        groups=dict(groups),
        hosts=[found[1] if (found := _SUBJECT.search(fact)) else fact for fact in facts],
        goals=goals or facts[:1],
        lures=(),
        places=footholds or facts,
        fixable=[name for step in steps for name in step.flaws] + vulnerabilities,
        prune=True,
        ranks=ranks,
    )


def _steps(drawing: Drawing) -> list[_Step]:
    vertices, needs, derives = drawing.vertices, defaultdict(list), []
    for source, target in sorted(drawing.arcs):
        for number in (each for each in (source, target) if each not in vertices):
            raise InputError(
                f"the arc {source},{target} names vertex {number}, which is missing. "
                "Use the complete files of a single run."
            )
        match vertices[source].kind, vertices[target].kind:
            case "OR", "AND":
                derives.append((target, source))
            case "AND", "OR" | "LEAF":
                needs[source].append(target)
            case first, second:
                raise InputError(
                    f"the arc {source},{target} goes from {first} to {second}. Arcs go from an OR "
                    "to its AND, and from an AND to its preconditions. Are the columns swapped?"
                )
    check_count(len(derives), MAX_RULES, "rules")
    steps = []
    for number, fact in sorted(derives):
        found = (_VULNERABILITY.match(vertices[need].text) for need in needs[number])
        pairs = [(match[2].strip("' "), match[1].strip("' ")) for match in found if match]
        ids = dict.fromkeys(name for name, _ in pairs)
        flaws = dict.fromkeys(f"{name} on {host}" for name, host in pairs)
        text = vertices[number].text
        names = [numbered[1], text] if (numbered := _NUMBERED_RULE.fullmatch(text)) else [text]
        steps.append(_Step(number, fact, needs[number], list(ids), list(flaws), names))
    return steps


def _report_loose_vertices(drawing: Drawing, path: Path) -> None:
    """A lost arc drops a precondition or a rule, and what remains is still a graph."""
    sources, targets = map(set, zip(*drawing.arcs, strict=True))
    for number, vertex in drawing.vertices.items():
        no_cause = vertex.kind != "LEAF" and number not in sources
        if no_cause or (vertex.kind != "OR" and number not in targets):
            log.warning(f"{path}: vertex {number} ({vertex.text}) lacks an arc. Is the file whole?")
            return


def _action_names(vertices: dict[int, Vertex], steps: list[_Step]) -> list[str]:
    """Like "CVE-2021-44228 -> execCode(web,root)", with more only where two would be alike."""

    def origin(step: _Step) -> str:
        held = [vertices[need].text for need in step.needs if vertices[need].kind == "OR"]
        return f" from {' and '.join(held)}" if held else ""

    names = [
        f"{' and '.join(step.vulnerabilities) or step.rule_names[0]} -> {vertices[step.fact].text}"
        for step in steps
    ]
    for detail in (origin, lambda step: f" (vertex {step.vertex})"):
        count = Counter(names)
        names = [
            name + detail(step) if count[name] > 1 else name
            for name, step in zip(names, steps, strict=True)
        ]
    return names


def _chosen_probability(step: _Step, action: str, settings: ModelSettings) -> float | None:
    """The user's figure under the most specific name. The least, if two ids have one."""
    for names in ([action], *step.ranked):
        if given := [settings.probabilities[n] for n in names if n in settings.probabilities]:
            return min(given)
    return None
