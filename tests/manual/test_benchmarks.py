"""The benchmarks take hours, so the tests only see that what they import from the package is still there."""

import ast
from pkgutil import resolve_name

import pytest
from manual.pages import NOTEBOOKS, cells


def missing(code: str) -> list[str]:
    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("shadowlab"):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                try:
                    resolve_name(name)
                except (ImportError, AttributeError):
                    found.append(name)
    return found


@pytest.mark.parametrize(
    "notebook", [file for file in NOTEBOOKS if file.parent.name == "benchmarks"], ids=lambda file: file.stem
)
def test_its_imports_resolve(notebook):
    code = "\n".join("".join(cell["source"]) for cell in cells(notebook) if cell["cell_type"] == "code")
    assert missing(code) == []


def test_a_name_that_has_moved_is_found():
    assert missing("from shadowlab import plan, gone\nfrom shadowlab.lost import plan") == [
        "shadowlab.gone",
        "shadowlab.lost.plan",
    ]
