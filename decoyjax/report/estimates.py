"""A fit as text. No line is wrapped, so that a key can be copied."""

import shlex
from pathlib import Path

from decoyjax.fitting.record import Fit
from decoyjax.report.text import counted, number, printable


def fit_summary(found: Fit, saved: Path | None = None) -> str:
    rows = [("Setting", "Estimate", "Standard error"), *(_row(found, x) for x in found.estimates)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["{:<{}}   {:>{}}   {:>{}}".format(*sum(zip(x, widths, strict=True), ())) for x in rows]
    how = "save them with --out FILE and run solve with --fit FILE"
    how = how if saved is None else f"run solve with --fit {shlex.quote(str(saved))}"
    return (
        "\n".join(lines)
        + (
            f"\n\nThe log-likelihood of {counted(found.steps, 'step')} in "
            f"{counted(found.episodes, 'episode')} is {found.log_likelihood:.3f}."
        )
        + f"\nTo plan with these estimates, {how}." * found.converged
    )


def _row(found: Fit, key: str) -> tuple[str, str, str]:
    value, error = found.estimates[key], found.standard_errors[key]
    shown = f"{number(round(value, 7), 4)} (limit)" if key in found.at_limit else number(value, 4)
    return printable(key), shown, "not identified" if error is None else number(error, 2)
