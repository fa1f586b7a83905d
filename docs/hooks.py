"""MkDocs hooks. They let the pages stay plain Markdown, which reads the same on GitHub.

Each section of api.md becomes a page of the reference, generated from the docstrings of the names
in its table. A file of the repository that a page links to is copied into the site.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
FIRST_CELL = re.compile(r"^\| (`.*?) \|", re.MULTILINE)
NAME = re.compile(r"`([\w.]+)`")
OUTSIDE = re.compile(r"\]\(\.\./([^)]+)\)")


def on_files(files: Files, config: Any) -> Files:
    for section in (DOCS / "api.md").read_text("utf-8").split("\n## ")[1:]:
        title = section.splitlines()[0]
        names = NAME.findall(" ".join(FIRST_CELL.findall(section)))
        entries = [_entry(name, names) for name in names if "." not in name]
        address = f"api/{title.lower().replace(' ', '-')}.md"
        files.append(File.generated(config, address, content="\n".join([f"# {title}", *entries])))
    linked = {x for page in DOCS.glob("*.md") for x in OUTSIDE.findall(page.read_text("utf-8"))}
    for path in sorted(linked):
        # As .txt, a browser shows the file instead of saving it.
        source = str(DOCS.parent / path)
        files.append(File.generated(config, f"files/{path}.txt", abs_src_path=source))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "api.md":
        markdown = FIRST_CELL.sub(lambda cell: NAME.sub(r"[`\1`][decoyjax.\1]", cell[0]), markdown)
    return OUTSIDE.sub(r"](files/\1.txt)", markdown)


def _entry(name: str, names: list[str]) -> str:
    methods = [x.removeprefix(f"{name}.") for x in names if x.startswith(f"{name}.")]
    return f"\n::: decoyjax.{name}\n    options:\n      members: {methods or 'false'}"
