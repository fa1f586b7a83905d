"""Run the manual: the commands and snippets of each page, in order, in an empty folder."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import decoyjax as dj
from decoyjax.cli.app import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_command(line, monkeypatch):
    program, *arguments = shlex.split(line, comments=True)
    if program == "decoyjax":
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 0, line
    else:
        assert program == "python", line
        slow = re.search("benchmark|compare", arguments[0])
        monkeypatch.setattr(sys, "argv", arguments + ["--quick"] * bool(slow))
        runpy.run_path(arguments[0], run_name="__main__")


@each_page
@pytest.mark.slow
def test_the_page_runs(page, tmp_path, monkeypatch):
    for folder in ("configs", "experiments"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "experiments")
    names = {}
    for language, text in blocks(page):
        assert language in ("sh", "python", "toml", "bash", "text")
        if language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "toml" and "targets" in tomllib.loads(text):
            Path("snippet.toml").write_text(text)
            dj.load_problem("snippet.toml")
        for line in text.splitlines() if language == "sh" else ():
            run_command(line, monkeypatch)


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md"])
def test_every_page_is_listed(contents):
    linked = re.findall(r"([\w-]+\.md)\)", (ROOT / contents).read_text())
    assert {page.name for page in PAGES} - {*linked} <= {"README.md", "index.md"}
