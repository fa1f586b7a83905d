"""A result, its figures and its page, written as one."""

from pathlib import Path

from decoyjax.errors import InputError
from decoyjax.files import write_atomically
from decoyjax.formats.results import result_json
from decoyjax.game.problem import Problem
from decoyjax.game.records import Result
from decoyjax.report import figures
from decoyjax.report.findings import Findings
from decoyjax.report.folder import FIGURES, FORMATS, PAGE, RESULT, check_folder
from decoyjax.report.page import page


def write_report(problem: Problem, result: Result, folder: str | Path) -> Path:
    """Write `result` as JSON, figures and an offline page, and return the path of the page.

    `result` comes from `design` or `evaluate`. If this fails, an earlier report stays whole.
    """
    if result.attacker_model:
        raise InputError(
            f"this result is against the attacker model {result.attacker_model}, and a report "
            "would draw the built-in one. Save result.to_dict() instead."
        )
    folder = Path(folder)
    check_folder(folder)
    findings = Findings.of(problem, result)
    files: dict[Path, str | bytes] = {}
    makers = (figures.attack_figure, figures.convergence_figure, figures.robustness_figure)
    with figures.house_style():
        for name, make in zip(FIGURES, makers, strict=True):
            figure = make(findings)
            files |= {folder / f"{name}.{kind}": figures.render(figure, kind) for kind in FORMATS}
        files[folder / PAGE] = page(findings)
    write_atomically(files | {folder / RESULT: result_json(result)})
    return folder / PAGE
