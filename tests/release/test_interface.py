"""Whatever a release offered is still there. Each JSON file here is one release's record."""

import json
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest
from release.interface import arguments, commands, describe, options, shown_imports

import shadowlab as sl
from shadowlab.moved import MOVED

PROJECT = Path(__file__).parents[2]
RECORDS = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
PROMISED = {name for record in RECORDS for name in record["names"]}


def recorded(part):
    return [pytest.param(*item, id=item[0]) for record in RECORDS for item in record[part].items()]


def accepts_every_call(old, new):
    """Old arguments keep their names, places and defaults, and new ones are optional."""
    kept = {now: before for now in new for before in old if before in (now, now.partition("=")[0])}
    placed = [before for before in old if "positional" in before]
    return (
        set(kept.values()) == set(old)
        and [kept.get(now) for now in new[: len(placed)]] == placed
        and all("=" in now or " var_" in now for now in new if now not in kept)
    )


@pytest.mark.parametrize(
    ("changed", "fine"),
    [
        (lambda a, b=1, d=0, *, e=1, c=2: 0, True),
        (lambda a=0, b=1, *, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_tells_growth_from_a_break(changed, fine):
    assert accepts_every_call(arguments(lambda a, b=1, *, c=2: 0), arguments(changed)) == fine


@pytest.mark.parametrize(("name", "members"), recorded("names"))
def test_names_keep_their_members_and_arguments(name, members):
    module, _, leaf = name.partition(":")
    assert module != "shadowlab" or leaf in sl.__all__
    now = describe(resolve_name(name))
    assert set(members) <= set(now)
    assert [member for member in members if not accepts_every_call(members[member], now[member])] == []


@pytest.mark.parametrize(("method", "old"), recorded("methods"))
def test_methods_keep_their_options(method, old):
    assert method in sl.methods() and set(old) <= set(options(method))


@pytest.mark.parametrize(("command", "flags"), recorded("commands"))
def test_commands_keep_their_flags(command, flags):
    assert set(flags) <= set(commands()[command])


def test_old_imports_work_in_a_new_process():
    lines = [f"from {name.replace(':', ' import ')}" for name in sorted(PROMISED, reverse=True)]
    lines += [f"import {old}, {new}; assert {old} is {new}" for old, new in MOVED.items()]
    subprocess.run([sys.executable, "-c", "\n".join(lines)], cwd=PROJECT, check=True)


def test_notebooks_promise_no_further_module():
    nbs = PROJECT / "nbs"
    assert shown_imports([nbs / "index.ipynb", *nbs.glob("tutorials/*.ipynb")]) == []
    assert set() < set(shown_imports(nbs.glob("papers/*.ipynb"))) <= PROMISED
