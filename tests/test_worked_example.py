"""The figures of docs/directory.md."""

import re
from pathlib import Path

import pytest

import decoyjax as dj
from decoyjax.analysis.plan import ranked
from decoyjax.analysis.trials import Trials
from decoyjax.report.tables import steps
from decoyjax.report.text import percent
from decoyjax.report.wording import change_of

ROOT = Path(__file__).parent.parent
PROBLEM = ROOT / "configs/directory/problem.toml"
PAGE = (ROOT / "docs/directory.md").read_text()
PROSE = " ".join(PAGE.split())
pytestmark = pytest.mark.slow


def test_the_plan_is_the_one_on_the_page():
    problem = dj.load_problem(PROBLEM)
    plan = ranked(Trials(problem, dj.design(problem)))
    rows = [re.sub(r"[@.]CORP\.EXAMPLE", "", f"| {' | '.join(x)} |") for x in steps(plan)[1:]]
    assert rows == re.findall(r"^\| \d .*", PAGE, re.MULTILINE)
    blind, aware = (percent(x.target_probability) for x in plan.after.each)
    catch, sessions = (percent(x.metrics.breach) for x in plan.stress_tests[:2])
    for claim in (
        f"nothing done, {percent(plan.before.breach)} of attacks",
        f"breaches {blind} of the time, and the aware one {aware}",
        f"would leave {percent(plan.simple.breach)}",
        f"than assumed, it becomes {catch}",
        f"other computers, it becomes {sessions}",
        f"to enrol from {change_of(problem, plan.steps[2].measure).accounts} accounts",
    ):
        assert claim in PROSE


def test_the_page_has_the_price_of_closing_every_path():
    goal = {"objective.max_breach": 0, "defense.fixes.count": 100}
    result = dj.design(dj.load_problem(PROBLEM, goal))
    assert result.goal_met and result.least_price == result.price
    assert f"It takes {result.price:g} changes" in PROSE
