"""The Python blocks of each page run, in order and in one namespace, with nothing predefined.

A block that cannot run follows the line `<!-- not run: reason -->`. It must still be Python.
"""

import re
import traceback
from pathlib import Path

import pytest
from manual.pages import PAGES, relative, tokens

EXCUSE = re.compile(r"<!-- not run: \S.* -->")


def run_blocks(page: Path) -> dict:
    """Run a page, and return the names that it defines. A traceback has the page's own line numbers."""
    namespace, blocks = {"__name__": "__main__"}, tokens(page)
    for before, block in zip([None, *blocks], blocks, strict=False):
        if block.type == "fence" and block.info.strip() in ("python", "py"):
            code = compile("\n" * (block.map[0] + 1) + block.content, str(page), "exec")
            if not (before and EXCUSE.fullmatch(before.content.strip())):
                exec(code, namespace)
    return namespace


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_the_examples_run(page, empty_folder):
    run_blocks(page)


def test_blocks_share_their_names_and_an_excused_one_is_left_out(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "```python\nran = [1]\n```\n\nText.\n<!-- not run: needs an account -->\n```python\nran += [2]\n```\n\n"
        "1. In a list:\n\n   ```python\n   ran += [3]\n   ```\n\n```sh\nran += [4]\n```\n"
    )
    assert run_blocks(page)["ran"] == [1, 3]


@pytest.mark.parametrize("before", ["Text.", "<!-- not run -->", "<!-- not run: -->"])
def test_a_failing_block_is_found_at_its_line(before, tmp_path):
    (page := tmp_path / "page.md").write_text(f"{before}\n```python\nx = 1\nsl.methods()\n```\n")
    with pytest.raises(NameError, match="'sl'") as caught:
        run_blocks(page)
    assert traceback.extract_tb(caught.tb)[-1][:2] == (str(page), 4)


def test_an_excused_block_must_be_python(tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- not run: needs an account -->\n```python\nf(\n```\n")
    with pytest.raises(SyntaxError):
        run_blocks(page)
