"""What the breach figure rests on, in words and rows. The terminal and the page share them."""

from decoyjax.analysis.interval import Interval
from decoyjax.analysis.plan import Plan
from decoyjax.report.text import counted, number, percent

_LISTED = 3


def assumptions(plan: Plan) -> list[list[str]]:
    rows = [["Setting", "Assumed", "If it is", "Breach, by the slope", "Exactly"]]
    for key, value, _, changed, estimate, exact in plan.assumptions:
        checked = "-" if exact is None else percent(exact)
        rows.append([key, number(value, 3), number(changed, 3), percent(estimate), checked])
    return rows


def interval(found: Interval | None) -> str:
    if found is None:
        return ""
    ends, keys = f"{percent(found.low)} to {percent(found.high)}", _some(found.keys)
    sentence = f"Over the ranges of {keys}, the breach was found to run from {ends}."
    if found.level:
        sentence = f"Given the doubt in {keys}, its {percent(found.level)} interval is {ends}."
    if found.unidentified:
        sentence += f" That omits what the traces could not tell about {_some(found.unidentified)}."
    if found.failed:
        sentence += f" {found.failed} of {counted(found.draws, 'draw')} had no reliable value."
    return sentence


def _some(keys: list[str]) -> str:
    if len(keys) > _LISTED:
        return counted(len(keys), "setting")
    return " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
