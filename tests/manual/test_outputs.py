"""The outputs that the chapters keep are small, and hold nothing of the machine that made them."""

import base64
import re
from pathlib import Path

import pytest
from manual.pages import NOTEBOOKS, PROJECT, cells, relative, write_notebook

LARGEST_PICTURE = 40_000  # bytes
PATH = re.compile(
    r"(?<![\w.)\]])/(?:home|Users|root|tmp|var|private|usr|opt|mnt|work\w*)/|\b[A-Z]:\\|site-packages"
)
ADDRESS = re.compile(r" at 0x[0-9a-f]{6}", re.IGNORECASE)


def faults(notebook: Path) -> list[str]:
    found = []
    for output in (output for cell in cells(notebook) for output in cell.get("outputs", [])):
        if output["output_type"] == "error" or output.get("name") == "stderr":
            found.append("stderr")
        for kind, parts in output.get("data", {"text/plain": output.get("text", "")}).items():
            content = "".join(parts)
            if kind.startswith("image/"):
                size = len(content.encode() if "svg" in kind else base64.b64decode(content))
                found += ["large picture"] * (size > LARGEST_PICTURE)
            else:
                found += [
                    name for name, sign in (("path", PATH), ("address", ADDRESS)) if sign.search(content)
                ]
    return found


def test_the_chapters_outputs_are_clean():
    found = {relative(file): faults(file) for file in NOTEBOOKS if file.is_relative_to(PROJECT / "nbs/api")}
    assert found and {file: wrong for file, wrong in found.items() if wrong} == {}


def printed(text: str, stream: str = "stdout") -> dict:
    return {"output_type": "stream", "name": stream, "text": ["A first line\n", text]}


def shown(kind: str, content: str) -> dict:
    return {"output_type": "display_data", "data": {kind: content}}


@pytest.mark.parametrize(
    ("output", "found"),
    [
        (printed("1/2 of the shots, mean/var/count, in runs/tmp/a.npz"), []),
        (printed("Saved to /tmp/abc/plan.npz"), ["path"]),
        (printed(r"C:\Users\me"), ["path"]),
        (shown("text/html", "<td>/home/me/h2.txt</td>"), ["path"]),
        (shown("text/plain", "<Plan at 0x7f3a5c0d1e50>"), ["address"]),
        (printed("RuntimeWarning", "stderr"), ["stderr"]),
        ({"output_type": "error", "traceback": []}, ["stderr"]),
        (shown("image/png", base64.b64encode(bytes(LARGEST_PICTURE)).decode()), []),
        (shown("image/png", base64.b64encode(bytes(LARGEST_PICTURE + 1)).decode()), ["large picture"]),
        (shown("image/svg+xml", "<g/>" * LARGEST_PICTURE), ["large picture"]),
    ],
)
def test_a_fault_is_found(output, found, tmp_path):
    assert faults(write_notebook(tmp_path / "a.ipynb", outputs=[output])) == found
