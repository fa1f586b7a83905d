"""The vertices and arcs of a MulVAL graph, from its CSV, txt or XML files."""

import html
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from decoyjax.errors import InputError, located
from decoyjax.formats.text import lines_of, peek, read_text

# MulVAL escapes nothing in a label, so neither a CSV parser nor an XML parser can be trusted.
_SEP = r" *+[,;\t] *+"
_VERTEX = re.compile(
    rf'"?(\d{{1,18}})"?{_SEP}(.*)[,;\t] *+"?(OR|AND|LEAF)"?(?:{_SEP}"?([\d.,eE+-]*\d)"?)?[,;\s]*+',
    re.IGNORECASE,
)
# An arc's third column is -1, or else a metric or the arc's own number. None of them is used.
_NUMBER = r"-?\d*+\.?\d++(?:[eE][+-]?\d++)?|-?\d++"
_THIRD = rf'{_SEP}"?(?:{_NUMBER})"?|{_SEP}"\d++,\d++"| *+[;\t] *+\d++,\d++'
_ARC = re.compile(rf'"?(\d{{1,18}})"?{_SEP}"?(\d{{1,18}})"?(?:{_THIRD})?[,;\s]*+')
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[\da-fA-F]{1,6});")
_TREE = re.compile(r"^ *+<\d+>\|\|--", re.MULTILINE)
_MAX_LINE = 10_000


class Vertex(NamedTuple):
    text: str
    kind: str
    metric: float


class Drawing:
    """Each arc goes from a consequence to its precondition."""

    def __init__(self) -> None:
        self.vertices: dict[int, Vertex] = {}
        self.arcs: set[tuple[int, int]] = set()

    def add_vertex(self, number: int, text: str, kind: str, metric: str | None) -> None:
        try:
            vertex = Vertex(text, kind.upper(), float((metric or "0").replace(",", ".")))
        except ValueError:
            raise InputError(f"vertex {number} has the metric {metric!r}. Use a number.") from None
        if not text or vertex.kind not in ("OR", "AND", "LEAF"):
            raise InputError(f"vertex {number} needs a label, and the type OR, AND or LEAF.")
        if self.vertices.setdefault(number, vertex) != vertex:
            raise InputError(f"there are two vertices {number}. Use the files of a single run.")


def read_drawing(path: Path, encoding: str | None) -> Drawing:
    drawing = Drawing()
    for file in _files(path):
        text = read_text(file, encoding=encoding)
        with located(file):
            if _TREE.search(text):
                raise InputError(
                    "this is MulVAL's indented tree, which cannot be read. Rerun MulVAL with -l, "
                    "and use its VERTICES.CSV and ARCS.CSV or its AttackGraph.xml."
                )
            (_add_xml if "<attack_graph" in text else _add_rows)(drawing, text)
    if not drawing.vertices or not drawing.arcs:
        lacking = "arcs" if drawing.vertices else "vertices"
        raise InputError(
            f"{path}: found no MulVAL {lacking}. Name AttackGraph.xml, AttackGraph.txt, "
            "or a folder with both VERTICES.CSV and ARCS.CSV."
        )
    return drawing


def content_of(path: Path) -> str:
    """What a file starts with: "xml", "tree", "vertices", "arcs", or "" if it is not MulVAL's."""
    head = peek(path)
    lines = [line.strip() for line in head.split("\n")[:20]]
    if "<attack_graph" in head:
        return "xml"
    if _TREE.search(head):
        return "tree"
    if any(map(_VERTEX.fullmatch, lines)):
        return "vertices"
    return "arcs" if any(map(_ARC.fullmatch, lines)) else ""


def _files(path: Path) -> list[Path]:
    """Users rename these files, so their content decides."""
    if os.path.isdir(path):
        return _files_in(path)
    content = content_of(path)
    if path.suffix.lower() != ".csv" or content not in ("vertices", "arcs"):
        return [path]
    wanted = "arcs" if content == "vertices" else "vertices"
    partners = _holding(path.parent, ".csv", wanted) or _holding(path.parent, ".txt", wanted)
    twin = path.name.lower().replace(content, wanted)
    return [path, *_only([each for each in partners if each.name.lower() == twin] or partners)]


def _files_in(folder: Path) -> list[Path]:
    vertices, arcs = (_holding(folder, ".csv", content) for content in ("vertices", "arcs"))
    if vertices and arcs:
        return _only(vertices) + _only(arcs)
    for suffix, content in [(".xml", "xml"), (".txt", "vertices"), (".txt", "tree")]:
        if found := _holding(folder, suffix, content):
            return _only(found)
    return vertices[:1]


def _holding(folder: Path, suffix: str, content: str) -> list[Path]:
    with suppress(OSError):
        files = sorted(each for each in folder.iterdir() if each.suffix.lower() == suffix)
        return [each for each in files if content_of(each) == content]
    return []


def _only(files: list[Path]) -> list[Path]:
    if len(files) > 1:
        raise InputError(
            f"{files[0].parent}: both {files[0].name} and {files[1].name} could be meant. "
            "Name one of them, or give each graph its own folder."
        )
    return files


def _add_rows(drawing: Drawing, text: str) -> None:
    for number, line in enumerate(map(str.strip, lines_of(text)), 1):
        if arc := _ARC.fullmatch(line):
            drawing.arcs.add((int(arc[1]), int(arc[2])))
        elif len(line) < _MAX_LINE and (vertex := _VERTEX.fullmatch(line)):
            label = vertex[2].strip()
            if len(label) > 1 and label[0] == label[-1] == '"':
                label = label[1:-1].replace('""', '"').strip()
            drawing.add_vertex(int(vertex[1]), label, vertex[3], vertex[4])
        # Headers and log lines occur in real files. A damaged row has a number by a separator.
        elif re.match(rf'"?\d+"?(?:{_SEP}|$)|[^,;\t]*+{_SEP}\d+{_SEP}-1', line):
            raise InputError(
                f'line {number} ({line[:60]!r}) is damaged. A vertex is id,"label","OR|AND|LEAF",'
                "metric and an arc is src,dst,-1."
            )


def _add_xml(drawing: Drawing, text: str) -> None:
    if "<!ENTITY" in text or "<!DOCTYPE" in text:
        raise InputError("XML entities and DOCTYPE are not accepted. Use MulVAL's own output.")
    if "</attack_graph>" not in text:
        raise InputError("the file is cut off before </attack_graph>. Copy it again.")
    text = re.sub(r"<!--.*?(?:-->|\Z)", "", text, flags=re.DOTALL)
    for arc in _elements(text, "arc"):
        drawing.arcs.add((_id(arc, "src"), _id(arc, "dst")))
    for vertex in _elements(text, "vertex"):
        fields = (_field(vertex, tag) for tag in ("fact", "type", "metric"))
        drawing.add_vertex(_id(vertex, "id"), *fields)


def _elements(text: str, tag: str) -> Iterator[str]:
    return (part.partition(f"</{tag}>")[0] for part in re.split(rf"<{tag}\s*>", text)[1:])


def _field(element: str, tag: str) -> str:
    text = element.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0].strip()
    if text.startswith("<![CDATA["):
        return text.removeprefix("<![CDATA[").removesuffix("]]>")
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


def _id(element: str, tag: str) -> int:
    text = _field(element, tag)
    if not re.fullmatch(r"\d{1,18}", text):
        raise InputError(f"{element.strip()[:60]!r} needs a whole number in <{tag}>. Add it.")
    return int(text)
