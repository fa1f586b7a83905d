"""From a table of transitions to an attack graph that does not depend on the order of rows."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.lookalikes import report_lookalikes
from decoyjax.formats.names import natural_order
from decoyjax.formats.settings import ModelSettings
from decoyjax.formats.stochastic import transition_matrix
from decoyjax.formats.table.delimited import split_table
from decoyjax.formats.table.edges import EdgeGraph, Outcomes, with_failures, with_own_actions
from decoyjax.formats.table.entries import Entries
from decoyjax.formats.table.header import TRANSITIONS, Header, Layout, Row
from decoyjax.formats.table.numbers import decimal_mark, parse_cost, parse_probability
from decoyjax.formats.text import decode, read_bytes
from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.graph import AttackGraph

log = notices.logger(__name__)

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"}
_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060")


def read_table(path: Path, model: ModelSettings) -> AttackGraph:
    data = read_bytes(path)
    with located(path):
        entries, probability, cost = _read(data, path, model)
        outcomes, chances = _outcomes(entries, probability, cost), None
        if entries.header.unnamed_edges:
            outcomes = with_own_actions(outcomes)
        if entries.header.lists_edges:
            outcomes, chances = with_failures(outcomes, model.detection)
        elif "detection" in model.model_fields_set:
            raise InputError(
                "detection goes with an edge list, but this table lists every outcome. Remove it."
            )
        graph = _graph(EdgeGraph if entries.header.lists_edges else AttackGraph, outcomes, path)
    respelt = _respelt(entries, "state", "next_state") | _respelt(entries, "action")
    sensors = (DETECTED,) * bool(model.detection)
    graph = replace(graph, names=respelt, sensors=sensors, chances=chances)
    report_lookalikes(graph, path)
    return graph


def split_file(
    data: bytes, path: Path, layout: Layout, encoding: str | None = None, sheet: str | None = None
) -> tuple[Header, Iterator[Row], str]:
    """The header, the rows below it, and the separator, which a workbook lacks."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an xls or encrypted workbook. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        from decoyjax.formats.table.workbook import split_workbook

        if encoding:
            raise InputError("a workbook needs no encoding. Remove it from [model].")
        (header, rows), separator = split_workbook(data, sheet, layout), ""
    elif sheet is not None:
        raise InputError("only a workbook has sheets. Remove sheet from [model].")
    else:
        header, rows, separator = split_table(decode(data, path, encoding), layout)
    header.check()
    return header, rows, separator


def _read(data: bytes, path: Path, model: ModelSettings) -> tuple[Entries, np.ndarray, np.ndarray]:
    """The entries, with each one's probability and cost. An empty cost is NaN."""
    header, rows, separator = split_file(data, path, TRANSITIONS, model.encoding, model.sheet)
    entries = Entries(header, rows, separator, path)
    percent = "%" in header.cells[header.columns["probability"]]
    probability = entries.convert("probability", lambda cell: parse_probability(cell, percent))
    written = entries.names("probability"), entries.names("cost")
    decimal = model.decimal or (decimal_mark(*written, separator) if separator else None)
    cost = entries.convert("cost", lambda cell: parse_cost(cell, decimal) if cell else np.nan)
    return entries, probability, cost


def _outcomes(entries: Entries, probability: np.ndarray, cost: np.ndarray) -> Outcomes:
    states, (state, successor) = _numbered(entries, "state", "next_state")
    actions, (action,) = _numbered(entries, "action")
    rows = np.asarray(entries.rows)
    return Outcomes(states, actions, state, action, successor, probability, cost, rows)


def _graph(kind: type[AttackGraph], outcomes: Outcomes, path: Path) -> AttackGraph:
    states, actions, state, action, successor, probability, cost, rows = outcomes
    pairs, choice = np.unique(state * len(actions) + action, return_inverse=True)
    state_of_choice, action_of_choice = np.divmod(pairs, len(actions))

    def describe(index: int) -> str:
        own = rows[choice == index].tolist()
        listed = ", ".join(map(str, own[:8])) + ", ..." * (len(own) > 8)
        name, at = actions[action_of_choice[index]], states[state_of_choice[index]]
        repeats = len(set(successor[choice == index])) < len(own)
        note = ", where a next_state stands twice" * repeats
        return f"row{'s' * (len(own) > 1)} {listed} (action {name!r} in state {at!r}{note})"

    shape = len(pairs), len(states)
    transitions = transition_matrix(choice, successor, probability, shape, describe)
    # An edge's failure is added after the rows, and repeats none of them.
    listed = np.unique(rows, return_index=True)[1]
    moves, counts = np.unique((choice * len(states) + successor)[listed], return_counts=True)
    for repeated in (moves[counts > 1][:1] // len(states)).tolist():
        log.warning(f"{path}: {describe(repeated)}: added up the repeated rows.")
    cost_of_choice = np.zeros(len(pairs))
    np.fmax.at(cost_of_choice, choice, cost)
    for entry in np.flatnonzero(cost < cost_of_choice[choice])[:1]:
        raise InputError(
            f"{describe(int(choice[entry]))}: the cost is both {cost[entry]:g} and "
            f"{cost_of_choice[choice[entry]]:g}. It is paid per attempt, so give it one value."
        )
    return kind(
        transitions=transitions,
        state_of_choice=state_of_choice.astype(np.int32),
        action_of_choice=action_of_choice.astype(np.int32),
        cost=cost_of_choice,
        states=states,
        actions=actions,
    )


def _respelt(entries: Entries, *columns: str) -> dict[str, str]:
    """Each name with a no-break or an invisible space, and the name that it looks like."""
    odd = {name for each in columns for name in entries.names(each) if not name.isascii()}
    return {name: plain for name in sorted(odd) if (plain := name.translate(_SPACES)) != name}


def _numbered(entries: Entries, *columns: str) -> tuple[list[str], list[np.ndarray]]:
    """The sorted names in these columns, and each column as indices into them."""
    written = {name for each in columns for name in entries.names(each)}
    respelt = _respelt(entries, *columns)
    twins = {odd: plain for odd, plain in respelt.items() if plain in written}
    names = sorted(written - twins.keys(), key=natural_order)
    index = {name: number for number, name in enumerate(names)}
    index |= {odd: index[plain] for odd, plain in twins.items()}

    def find(name: str) -> int:
        if name in _SPREADSHEET_ERRORS:
            raise InputError(f"{name} is a spreadsheet's error, not a name. Mend its formula.")
        return index[name]

    return names, [entries.convert(column, find) for column in columns]
