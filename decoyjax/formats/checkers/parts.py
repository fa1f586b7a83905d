"""The parts of an explicit model: files side by side, or the sections of PRISM's combined file."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from decoyjax.errors import InputError, suggestion
from decoyjax.formats.settings import ModelSettings
from decoyjax.formats.text import lines_of, peek, read_text, resolve

Lines = Iterator[tuple[int, list[str]]]
"""The number and the words of each line that has any."""

_REWARD_SUFFIXES = (".srew", ".trew", ".rew")
_TITLE = re.compile(r'# Reward structure:? "(.*)"')
_SECTION = re.compile(
    r"^(?:# Reward structure.*\n\s*)?# (Transitions|States|Labels|(?:State|Transition) rewards)"
    r"(?: \(\w+\))? *$",
    re.MULTILINE,
)


class Part(NamedTuple):
    path: Path
    lines: Callable[[], Lines]


class Parts:
    """Reward files named in `settings.costs` are relative to `folder`."""

    def __init__(self, path: Path, settings: ModelSettings, folder: Path) -> None:
        self.path, self.encoding, self.folder = path, settings.encoding, folder
        self.labels: Part | None = None
        self._rewards: dict[str, list[Part]] = {}
        text = read_text(path, encoding=self.encoding)
        headings = [found for found in _SECTION.finditer(text) if found[1] != "Transitions"]
        cuts = [*(heading.start() for heading in headings), len(text)]
        self.transitions = Part(path, partial(_lines, text, 0, cuts[0]))
        for heading, end in zip(headings, cuts[1:], strict=True):
            part = Part(path, partial(_lines, text, heading.start(), end))
            if heading[1] == "Labels":
                self.labels = part
            elif heading[1] != "States":
                title = _TITLE.match(heading[0])
                self._rewards.setdefault(title[1] if title else "", []).append(part)
        beside = path.with_suffix(".LAB" if path.suffix.isupper() else ".lab")
        if self.labels is None and beside.exists():
            self.labels = self._file(beside)

    def rewards(self, costs: Sequence[str]) -> list[Part]:
        """Each of `costs` is a file, or the title that PRISM wrote above some rewards."""
        files = [resolve(self.folder, name) for name in costs if name.endswith(_REWARD_SUFFIXES)]
        titles = [name for name in dict.fromkeys(costs) if not name.endswith(_REWARD_SUFFIXES)]
        beside = self._titled_files() if titles and not self._rewards else {}
        for title in titles:
            if title not in beside and title not in self._rewards:
                raise InputError(
                    f"model.costs: there is no reward structure {title!r} in or beside "
                    f"{self.path}. {suggestion(title, [*beside, *self._rewards])} "
                    "You can also name .srew and .trew files."
                )
            files += beside.get(title, [])
        inside = [part for title in titles for part in self._rewards.get(title, [])]
        return inside + [self._file(file) for file in dict.fromkeys(files)]

    def _titled_files(self) -> dict[str, list[Path]]:
        """PRISM gives the row form no title, so a file without one goes with its twin."""
        pattern = re.escape(self.path.stem) + r"\d*\.[st]rew"
        files = [x for x in sorted(self.path.parent.iterdir()) if re.fullmatch(pattern, x.name)]
        own = {file: found[1] for file in files if (found := _TITLE.search(peek(file)))}
        of_twin = {file.stem: title for file, title in own.items()}
        titled: dict[str, list[Path]] = {}
        for file in files:
            titled.setdefault(own.get(file, of_twin.get(file.stem, file.name)), []).append(file)
        return titled

    def _file(self, path: Path) -> Part:
        def lines() -> Lines:
            text = read_text(path, encoding=self.encoding)
            return _lines(text, 0, len(text))

        return Part(path, lines)


def _lines(text: str, start: int, end: int) -> Lines:
    for number, line in enumerate(lines_of(text[start:end]), text.count("\n", 0, start) + 1):
        words = line.partition("#")[0].split()
        # Storm's label file has two keywords that look like comments.
        if words or (words := line.split()) in (["#DECLARATION"], ["#END"]):
            yield number, words
