"""The folder that a report fills, from Python and from the command."""

import json
import os
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import pytest

import decoyjax as dj
from decoyjax.analysis.plan import Plan
from decoyjax.cli import solve
from decoyjax.report import write
from decoyjax.report.folder import FILES, OCCASIONAL, OPENGRAPH, check_folder
from tests.plans import page_of


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("style", "title"):
            self.texts.append(data.strip())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_solve_replaces_a_whole_report_and_prints_one_object(command, configs, tmp_path):
    for name in [*FILES, OPENGRAPH, "mine.txt"]:
        (tmp_path / name).write_text("old")
    settings = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
    problem = configs / "paper/grid6_a.toml"
    code, out, _ = command("solve", problem, "--method", "irl", "--json", "--out", tmp_path)
    files = contents(tmp_path)
    assert code == 0 and json.loads(out) == json.loads(files["result.json"])
    assert files.pop("mine.txt") == b"old" and set(files) == set(FILES)
    magic = {"png": b"\x89PNG", "pdf": b"%PDF", "html": b"<!doctype html>", "json": b"{"}
    magic["csv"] = b"step,kind"
    assert all(data.startswith(magic[name.split(".")[1]]) for name, data in files.items())
    assert b"/Type3" not in files["attack.pdf"]
    assert dict(matplotlib.rcParams.copy().find_all("^(?!backend)")) == settings

    shown, result = Page(files["report.html"].decode()), json.loads(out)
    assert len(shown.links) == 5 and all(link.startswith("data:image/") for link in shown.links)
    first = shown.texts[: shown.texts.index("Where the attacker goes")]
    assert f"{100 * result['target_probability']:.3g}%" in first
    steps = [f"look worth {y:.4g}" for y in result["defense"]["decoys"].values() if y > 0.1]
    assert steps and set(steps) <= set(first)
    last = shown.texts[shown.texts.index("How close to the best") :]
    assert f"above {result['upper_bound']:.6g}:" in last[1] and "Convergence" in last
    before = result["baseline"]["defender_value"]
    share = (result["defender_value"] - before) / (result["upper_bound"] - before)
    assert 0 <= 100 * share - float(last[last.index("The plan wins at least") + 1][:-1]) < 0.1
    assert "converge," not in " ".join(first)


def test_names_stay_text_and_a_failed_solve_is_said_first(awkward, awkward_names):
    problem, defense = awkward
    result = replace(dj.evaluate(problem, defense), converged=False)
    shown = Page(page_of(Plan.of(problem, result)))
    assert "did not converge" in shown.texts[0]
    assert {*awkward_names, "<b>go</b>", "if ties go the worst way"} <= set(shown.texts)
    assert "script" not in shown.tags


@pytest.mark.slow
def test_each_attacker_is_shown_even_with_nothing_deployed(company, tmp_path):
    shown = Page(dj.write_report(company, dj.evaluate(company), tmp_path / "a/b").read_text())
    assert {"Nothing", "outsider", "insider", *company.target_rewards} <= set(shown.texts)
    assert len(shown.links) == 6 and set(contents(tmp_path / "a/b")) == {*FILES, *OCCASIONAL} - {
        OPENGRAPH
    }


@pytest.mark.parametrize("failing", ["page", "disk"])
def test_a_failure_leaves_the_earlier_report_whole(grid, tmp_path, monkeypatch, failing):
    for name in FILES:
        (tmp_path / name).write_text("old")
    earlier, room = contents(tmp_path), iter(range(len(FILES) - 1))

    def fail(*_):
        if failing == "page" or next(room, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(write.figures, "render", lambda *_: b"new")
    monkeypatch.setattr(*((write, "page") if failing == "page" else (os, "fsync")), fail)
    with pytest.raises((OSError, dj.InputError), match="No space"):
        dj.write_report(grid, dj.evaluate(grid), tmp_path)
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("out", ["file", "file/below", "taken", "new/" + "n" * 300])
def test_an_unusable_folder_is_refused_before_the_solve(
    command, configs, tmp_path, monkeypatch, out
):
    (tmp_path / "file").touch()
    (tmp_path / "taken/report.html").mkdir(parents=True)
    monkeypatch.setattr(solve, "start_jax", lambda: pytest.fail("the solve began"))
    code, printed, error = command("solve", configs / "paper/grid6_a.toml", "--out", tmp_path / out)
    assert (code, printed) == (2, "") and "cannot write" in error


def test_checking_a_folder_leaves_no_trace(tmp_path):
    check_folder(tmp_path / "new/deeper")
    check_folder(tmp_path / "new/../other")
    assert not list(tmp_path.iterdir())
