"""The sentences around a plan's figures, which the terminal and the page share."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from decoyjax.analysis import NOISE
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.plan import Plan
from decoyjax.formats.facts.bits import FactSetNames
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import GOAL_MISSED, Outcome, Result
from decoyjax.report.text import counted, lapsed_note, number, percent, points

CAVEAT = (
    "A breach figure compares plans, and is no forecast. It rests on the model's chances, and any "
    "default chances are estimates that nobody measured."
)

_VISIBLE = 1e-4
"""The least change of a probability that is worth a word."""
_FRAGILE = 0.05
"""A plan is fragile if one stress test adds this much breach, and either doubles it or takes back a
quarter of what the plan gained."""
_MOST_LEFT = 0.9
"""Of the undefended breach. A plan that leaves more does little."""
_SLIGHT = 5e-4
"""Of a probability or of the value scale. A step that is worth less may not repay the work."""
_CLOSE = 1e-6
"""A gap below this share of the value scale is none."""
_LOOSE = 0.01
"""Above this share of the bound, a gap may be the bound's fault."""
_MOST_NAMED, _MOST_NUMBERS = 4, 8


def warnings(problem: Problem, result: Result, before: Metrics | None, after: Metrics) -> list[str]:
    """Why the figures may not mean what they seem to."""
    found = [note for note in result.notes if note.startswith(GOAL_MISSED)]
    found += [lapsed_note(result.lapsed)] * bool(result.lapsed)
    found += _rises(problem, before, after) if before else []
    for attacker, outcome in zip(problem.attackers, after.each, strict=True):
        found += _cannot_quit(problem, attacker, outcome)
    return found


def _rises(problem: Problem, before: Metrics, after: Metrics) -> Iterator[str]:
    changes = {"": (before.breach, after.breach)}
    if after.breach < before.breach + _VISIBLE and len(before.each) == len(after.each):
        for attacker, old, new in zip(problem.attackers, before.each, after.each, strict=True):
            changes[f" by {attacker.name}"] = (old.target_probability, new.target_probability)
    for who, (old, new) in changes.items():
        if new >= old + _VISIBLE:
            rise = f"This defense raises the chance of a breach{who} from {percent(old)} to"
            yield f"{rise} {percent(new)}. {_cause_of_rise(problem, of_one_type=bool(who))}".strip()


def _cause_of_rise(problem: Problem, *, of_one_type: bool) -> str:
    if of_one_type:
        return "The overall figure hides this."
    if problem.counts_only_breaches:
        return ""
    _, target, *others = problem.ending_weights
    if target < 0 and not any(others):
        return (
            "The objective is discounted, so it counts a later breach as a smaller one. Set "
            "objective.discount = 1 to count every breach in full."
        )
    return (
        "The objective does not count breaches alone. For that, set decoy = 0, sensor = 0, "
        "target = -1 and discount = 1 under [objective], and remove any weight on tripwires."
    )


def _cannot_quit(problem: Problem, attacker: Attacker, outcome: Outcome) -> Iterator[str]:
    noise, value = NOISE * problem.space.scale, outcome.attacker_value
    caught = outcome.sensor_probability + (outcome.tripwire_probability or 0)
    if problem.counts_only_breaches and not outcome.target_probability and value >= -noise:
        return  # No path is left, so giving up would change nothing.
    if attacker.can_quit or not (value < -noise or (value <= noise and caught >= _VISIBLE)):
        return
    who = f"The attacker {attacker.name}" if problem.spec.attackers else "The attacker"
    hope = f"to lose {number(-value, 3)}" if value < -noise else "to gain nothing"
    yield (
        f"{who} expects {hope}, but may not give up. He carries on where a real one would leave, "
        "which can pass for a success of the defense. Set can_quit = true under [attacker]."
    )


def whose_breach(plan: Plan) -> str:
    """Which attackers the headline is about, or "" if there is only one."""
    attackers, each = plan.problem.attackers, plan.after.each
    if len(attackers) == 1:
        return ""
    highest = int(np.argmax([outcome.target_probability for outcome in each]))
    name, breach = attackers[highest].name, percent(each[highest].target_probability)
    if plan.problem.spec.objective.over_attackers == "mean":
        spread = float(np.ptp([outcome.target_probability for outcome in each])) >= _VISIBLE
        return "This is the mean over the attacker types." + spread * (
            f" The highest is {breach}, by the type {name}."
        )
    text = f"This is the highest breach of any attacker type, by {name}."
    worst = int(np.argmin([outcome.defender_value for outcome in each]))
    if each[worst].target_probability > each[highest].target_probability - _VISIBLE:
        return text
    return (
        f"{text} The objective ranks {attackers[worst].name} as the worst type, so the result's "
        f"JSON gives his {percent(each[worst].target_probability)}."
    )


def fragility(plan: Plan) -> str:
    """A sentence on the first stress test on which the headline depends, if there is one."""
    known = {
        x.condition: x.metrics.breach for x in plan.stress_tests if x.metrics and not x.exposed
    }
    if not known or not plan.steps:
        return ""
    after, gain = plan.after.breach, plan.before.breach - plan.after.breach
    enough = after + max(_FRAGILE, min(after, gain / 4))
    # The mildest tests come first, and they say the most.
    for condition, breach in known.items():
        if breach >= enough:
            return f"Fragile: {percent(after)} becomes {percent(breach)} if {condition}."
    return ""


def little_gain(plan: Plan) -> str:
    """A sentence for a designed plan that leaves nearly every breach."""
    before, after = plan.before.breach, plan.after.breach
    if plan.result.goal_met or not (
        plan.result.method and plan.steps and _MOST_LEFT * before < after <= before
    ):
        return ""
    return (
        "This plan prevents under a tenth of the breaches. Allow more measures, or measures in "
        "more places."
    )


def nothing_to_do(plan: Plan) -> str:
    """Why a plan has no steps."""
    if plan.result.goal_met:
        return "The goal is met already."
    if not plan.result.method:
        return "This defense has no measures."
    why = "the search found no measure that helps" if plan.after.breach else "no attack breaches"
    return f"There is nothing to deploy: {why}."


def needless_steps(plan: Plan) -> list[str]:
    """Sentences on the steps that do harm, and on those that would hardly be missed."""
    harmful, slight, scale = [], [], plan.problem.value_scale
    own_objective = plan.result.objective_value is not None
    for place, step in enumerate([] if own_objective else plan.steps, 1):
        if step.without:
            added = step.without.breach - plan.after.breach
            lost = (plan.after.value - step.without.value) / scale
            if added <= -_SLIGHT and lost <= 0:
                harmful.append(place)
            elif max(abs(added), abs(lost)) < _SLIGHT:
                slight.append(place)
    effects = {
        "lower the breach, and lose nothing on the objective": harmful,
        f"change the breach by under {100 * _SLIGHT:g} points": slight,
    }
    return [
        f"Skipping {'any one of steps' if steps[1:] else 'step'} {_some(steps)} would {effect}."
        for effect, steps in effects.items()
        if steps
    ]


def _some(numbers: list[int]) -> str:
    rest = len(numbers[_MOST_NUMBERS:])
    return ", ".join(map(str, numbers[:_MOST_NUMBERS])) + f" and {rest} more" * bool(rest)


def packages(plan: Plan) -> list[range]:
    """The places of the steps, from 0, with those that pay only together in one range."""
    runs = groupby(range(len(plan.steps)), lambda place: plan.steps[place].package or -place)
    return [range(run[0], run[-1] + 1) for run in ([*places] for _, places in runs)]


def package_title(places: range) -> str:
    span = f"{places.start + 1} {'and' if len(places) == 2 else 'to'} {places.stop}"
    return f"Steps {span} pay only together"


def goal(problem: Problem, result: Result) -> str:
    """Whether the plan meets `max_breach`, and how much cheaper another could be."""
    wanted, price, least = problem.spec.objective.max_breach, result.price, result.least_price
    if wanted is None or price is None:
        return ""
    aim = f"a breach of at most {percent(wanted)}" if wanted else "leaving no path"
    verb = "meets" if result.goal_met else "misses"
    text = f"At a price of {number(price)}, this plan {verb} the goal of {aim}."
    if least is None or not result.goal_met:
        return text
    # Where each kind has its own limit, a cheaper plan may pass one of them.
    budgets = [x.budget for x in problem.space.groups if x.binary]
    within = " within these limits" * bool(len(budgets) > 1 and min(budgets) < price)
    if least >= price * (1 - _CLOSE):
        return f"{text} It is proved that no cheaper plan{within} does."
    known = (
        f"none{within} costs less than {number(least)}" if least else "nothing is proved about that"
    )
    return f"{text} A cheaper one may exist, and {known}."


def simple_plan(problem: Problem) -> str:
    """What the comparison does with the same budgets."""
    chooses = problem.space.continuous < problem.space.size
    return "Taking the busiest places" if chooses else "Spreading the budget evenly"


def comparison(plan: Plan) -> str:
    if plan.simple is None or not plan.before.breach + plan.simple.breach:
        return ""
    simple, lead = simple_plan(plan.problem), plan.simple.breach - plan.after.breach
    text = f"{simple} would leave a breach of {percent(plan.simple.breach)}"
    if lead >= _VISIBLE:
        return f"{text}, where this plan leaves {percent(plan.after.breach)}."
    if lead > -_VISIBLE:
        return f"{text}, the same as this plan."
    if plan.result.objective_value is not None:
        return f"{text}. That is less than this plan leaves, which serves your own objective."
    if plan.simple.value > plan.after.value:
        remedy = " Search longer, with --option effort=5." * (plan.result.method == "gradient")
        return f"{text}, which beats this plan.{remedy}"
    return f"{text}. That is less than this plan leaves, but it scores lower on the objective."


def optimality(problem: Problem, result: Result) -> list[str]:
    """How much better another plan could be."""
    if result.upper_bound is None or result.goal_met:
        return []
    scale, bound = problem.value_scale, result.upper_bound
    gap, breaches = bound - result.defender_value, problem.counts_only_breaches
    if gap <= _CLOSE * scale:
        return ["It is proved that no plan within these limits scores better on the objective."]
    hint = ["--certify GAP tries to prove more."] * (result.certified is None)
    if proves_nothing(problem, result):
        known = "a breach cannot be less likely than 0"
        if max(problem.ending_weights) > 0:
            known = "no plan does better than ending every attack in the best way"
        return [f"A better plan may exist: all that is proved is that {known}.", *hint]
    if breaches:
        text = (
            f"This plan is at most {points(gap / scale).lstrip('+')} points from the best: no plan "
            f"within these limits gets the breach below {percent(-bound / scale)}."
        )
    else:
        value = f"{number(bound, 6, scale)}: a gap of {number(gap, 2, scale)}"
        text = f"No plan within these limits has a defender's value above {value}."
    return [text, *hint] if gap > _LOOSE * abs(bound) else [text]


def proves_nothing(problem: Problem, result: Result) -> bool:
    """Whether the bound is no lower than the weight of the best ending."""
    best = max(problem.ending_weights) - _CLOSE * problem.value_scale
    return result.upper_bound is None or result.upper_bound >= best


def search_notes(problem: Problem, result: Result) -> list[str]:
    lines = []
    if result.margin is not None:
        margin = number(result.margin, 4, problem.space.scale)
        lines.append(f"Any one decoy may be off by {margin} without changing the attack.")
    if result.placement:
        how = "a local search" if result.placement == "greedy" else "enumeration"
        lines.append(f"The measures were chosen by {how}.")
    return lines + [note for note in result.notes if not note.startswith(GOAL_MISSED)]


def idle_note(plan: Plan) -> str:
    """The listed decoys that get no fake reward end an attack with or without the plan."""
    rewarded = {step.measure.name for step in plan.steps if step.measure.lever.lures}
    if not (names := [x for x in plan.problem.spec.defense.decoys if x not in rewarded]):
        return ""
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return (
        f"Both before and after, the problem assumes {counted(len(names), 'decoy')} with no fake "
        f"reward: {'; '.join(names[:_MOST_NAMED])}{more}."
    )


def skipped_note(problem: Problem, skipped: list[str]) -> str:
    if not skipped:
        return ""
    text = f"Skipped, since the model is large: {'; '.join(skipped)}."
    if any(isinstance(one.graph.states, FactSetNames) for one in problem.attackers):
        return f'{text} If it is not set yet, model.remember = "needed" makes it far smaller.'
    return text
