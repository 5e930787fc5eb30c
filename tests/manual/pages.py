"""The manual's pages and notebooks, read as Markdown."""

import json
import re
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
NOTEBOOKS = sorted(
    file for file in (PROJECT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in file.parts
)

_PARSER = MarkdownIt("commonmark").enable("table")
# Code comes first, so that a dollar in it opens no formula.
_CODE_OR_FORMULA = re.compile(r"(```.*?```|`[^`\n]*`)|\$\$.*?\$\$|\$[^$\n]+\$", re.DOTALL)


def relative(file: Path) -> str:
    return file.relative_to(PROJECT).as_posix()


def cells(notebook: Path) -> list[dict]:
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def tokens(file: Path) -> list[Token]:
    """The blocks of a page, or of a notebook's prose. Formulas lose their brackets, as `$[a](b)$` is no link."""
    if file.suffix == ".ipynb":
        texts = ["".join(cell["source"]) for cell in cells(file) if cell["cell_type"] == "markdown"]
    else:
        texts = [file.read_text(encoding="utf-8")]
    plain = (_CODE_OR_FORMULA.sub(lambda found: found[1] or found[0].replace("[", ""), t) for t in texts)
    return [token for text in plain for token in _PARSER.parse(text)]


def write_notebook(file: Path, prose: str = "", outputs: list[dict] | None = None) -> Path:
    """A notebook with one cell of prose and one of code, for the cases that show that a check can fail."""
    made = [
        {"cell_type": "markdown", "source": prose.splitlines(True)},
        {"cell_type": "code", "source": ["f[0](x)"], "outputs": outputs or []},
    ]
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps({"cells": made}), encoding="utf-8")
    return file
