"""Parts of a report, without the cost of the rest."""

import decoyjax as dj
from decoyjax.analysis.plan import ranked
from decoyjax.analysis.trials import Trials
from decoyjax.game import effort
from decoyjax.report.page import page
from decoyjax.report.plots import AttackMap
from decoyjax.report.wording import instruction


def ranked_plan(problem, result):
    return ranked(Trials(problem, result))


def page_of(plan):
    return page(plan, {names: AttackMap(x, numbered=True) for names, x in plan.trails.items()})


def words(problem, measures):
    return [str(instruction(problem, measure)) for measure in measures]


def allow_evaluations(monkeypatch, problem, count):
    each = sum(map(effort.WORKLOAD.exact, dj.Game.from_problem(problem).followers))
    monkeypatch.setattr(effort, "WORKLOAD", effort.Workload(analysis=(count + 0.5) * each))
