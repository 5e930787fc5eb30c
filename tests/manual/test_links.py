"""Every relative link leads somewhere, and every notebook can be reached from its folder's index."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from manual.pages import NOTEBOOKS, PAGES, PROJECT, relative, tokens, write_notebook


def links(file: Path) -> list[tuple[Path, str]]:
    """The file and the anchor of each relative link and picture."""
    inline = [child for token in tokens(file) for child in token.children or []]
    urls = [
        urlsplit(str(child.attrs[key])) for child in inline for key in ("href", "src") if key in child.attrs
    ]
    return [
        ((file.parent / unquote(url.path) if url.path else file).resolve(), unquote(url.fragment))
        for url in urls
        if not url.scheme and not url.netloc
    ]


def anchors(file: Path) -> set[str]:
    """The headings' anchors, as GitHub makes them for a page and JupyterLab for a notebook."""
    if file.suffix not in (".md", ".ipynb"):
        return set()
    headings = [
        "".join(child.content for child in inline.children).replace(" ", "-")
        for opening, inline in pairwise(tokens(file))
        if opening.type == "heading_open"
    ]
    if file.suffix == ".ipynb":
        return set(headings)
    slugs = Counter(re.sub(r"[^\w-]", "", heading.lower()) for heading in headings)
    return {f"{slug}-{k}" if k else slug for slug, times in slugs.items() for k in range(times)}


def broken_links(file: Path, project: Path) -> list[str]:
    return [
        f"{target.name}#{anchor}" if anchor else target.name
        for target, anchor in links(file)
        if not (target.exists() and target.is_relative_to(project.resolve()))
        or (anchor and anchor not in anchors(target))
    ]


def unlisted(folder: Path) -> list[str]:
    """The notebooks in a folder, and the indexes of the folders in it, to which its own index has no link."""
    index = folder / "index.ipynb"
    if not index.exists():
        return [index.name]
    inner = {file.parent / index.name for file in folder.glob("[!.]*/*.ipynb")}
    linked = {target for target, _ in links(index)} | {index.resolve()}
    wanted = {*folder.glob("*.ipynb"), *inner}
    return sorted(file.relative_to(folder).as_posix() for file in wanted if file.resolve() not in linked)


def test_every_link_resolves():
    found = {relative(file): broken_links(file, PROJECT) for file in PAGES + NOTEBOOKS}
    assert {file: broken for file, broken in found.items() if broken} == {}


@pytest.mark.parametrize("folder", sorted({file.parent for file in NOTEBOOKS}), ids=relative)
def test_the_index_lists_every_notebook(folder):
    assert unlisted(folder) == []


def test_the_readme_lists_every_page():
    linked = {target for target, _ in links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


@pytest.mark.parametrize(
    ("text", "broken"),
    [
        ("[a](page.md#what-optimal-assumes) [b](page.md#cost-1) [c](.) [d](https://example.org/x#y)", []),
        ("# Own\n[a](#Own) [b](chapter.ipynb#The-weights)", []),
        ("`[a](gone.md)` $[a](b)$\n\n$$\n[a](b)\n$$\n\n```\n[a](gone.md)\n```", []),
        ("[a](gone.md) ![b](gone.png)", ["gone.md", "gone.png"]),
        ("`$` [a](gone.md) `$`", ["gone.md"]),
        ("| a |\n|---|\n| [a][b] |\n\n[b]: gone.md", ["gone.md"]),
        ("[a](page.md#cost-2) [b](page.md#comment)", ["page.md#cost-2", "page.md#comment"]),
        ("[a](chapter.ipynb#the-weights) [b](#gone)", ["chapter.ipynb#the-weights", "from.ipynb#gone"]),
        ("[a](../outside.md)", ["outside.md"]),
    ],
)
def test_a_broken_link_is_found(text, broken, tmp_path):
    project = tmp_path / "project"
    write_notebook(project / "chapter.ipynb", "## The weights")
    (project / "page.md").write_text("# What `optimal` assumes?\n## Cost\n## Cost\n```sh\n# comment\n```")
    (tmp_path / "outside.md").touch()
    assert broken_links(write_notebook(project / "from.ipynb", text), project) == broken


def test_an_unlisted_notebook_is_found(tmp_path):
    for name in ("a", "b", "inner/c", ".ipynb_checkpoints/a"):
        write_notebook(tmp_path / f"{name}.ipynb")
    assert unlisted(tmp_path) == ["index.ipynb"]
    write_notebook(tmp_path / "index.ipynb", "[a](a.ipynb), and b.ipynb")
    assert unlisted(tmp_path) == ["b.ipynb", "inner/index.ipynb"]
