"""A result as tables in the terminal."""

from collections.abc import Mapping

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from decoyjax.game.levers import LEVERS, Decoys
from decoyjax.game.records import Outcome, Result
from decoyjax.report.text import printable

_FIGURES = {
    "target_probability": ("Reaches a target (breach)", "{:.2%}"),
    "decoy_probability": ("Ends in a decoy", "{:.2%}"),
    "sensor_probability": ("Caught by a sensor", "{:.2%}"),
    "tripwire_probability": ("Caught by a tripwire", "{:.2%}"),
    "defender_value": ("Defender's value", "{:.6g}"),
    "defender_value_worst_tie": ("  if ties go against her", "{:.6g}"),
    "attacker_value": ("Attacker's perceived value", "{:.6g}"),
}


def summary(result: Result, before: Outcome | None) -> RenderableType:
    """The defense, the outcome beside the one `before` it, and how close to optimal it is."""
    defense = result.defense
    parts: list[RenderableType] = []
    for lever in LEVERS:
        used = getattr(defense, lever.key, None)
        if isinstance(used, Mapping):
            rows = [[k, f"{v:.5g}"] for k, v in used.items() if v or lever is Decoys]
        else:
            rows = [[name] for name in used or ()]
        if rows:
            parts.append(_table([*lever.headings], rows))
    parts.append(_outcomes({"Before": before, "After": result} if before else {"Outcome": result}))
    if result.attackers:
        parts.append(_attackers(result.attackers))
    return Group(*parts, *map(_plain, _verdict(result)))


def _plain(text: str) -> Text:
    """Text from a user's file, in which neither markup nor escape codes have any effect."""
    return Text(printable(text))


def _table(headers: list[str], rows: list[list[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=False)
    for number, header in enumerate(headers):
        table.add_column(header, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    return table


def _outcomes(columns: Mapping[str, Outcome]) -> Table:
    rows = []
    for key, (title, form) in _FIGURES.items():
        values = [getattr(outcome, key) for outcome in columns.values()]
        if None not in values:
            rows.append([title, *map(form.format, values)])
    return _table(["The attack", *columns], rows)


def _attackers(attackers: Mapping[str, Outcome]) -> Table:
    keys = ["target_probability", "decoy_probability", "sensor_probability", "defender_value"]
    rows = [
        [name, *(_FIGURES[key][1].format(getattr(outcome, key)) for key in keys)]
        for name, outcome in attackers.items()
    ]
    return _table(["Attacker", "Target", "Decoy", "Sensor", "Defender's value"], rows)


def _verdict(result: Result) -> list[str]:
    lines = []
    if result.upper_bound is not None:
        gap = result.upper_bound - result.defender_value
        lines.append(f"No defense is worth more than {result.upper_bound:.6g}: a gap of {gap:.2g}.")
        if result.certified is None and gap > 0.01 * abs(result.upper_bound) + 1e-6:
            lines.append("That bound may be loose. --certify GAP tightens it.")
    if result.margin is not None:
        lines.append(
            f"Any one decoy may be off by {result.margin:.4g} without changing the attack."
        )
    if result.placement:
        how = "greedy selection with swaps" if result.placement == "greedy" else "enumeration"
        lines.append(f"The measures were chosen by {how}.")
    return lines + result.notes
