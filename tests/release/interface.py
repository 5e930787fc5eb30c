"""Describe the public interface. To record a release: `python tests/release/interface.py COMMIT`."""

import argparse
import ast
import dataclasses
import inspect
import json
import sys
from pathlib import Path
from pkgutil import resolve_name

import shadowlab as sl
from shadowlab.lab.cli import build_parser


def arguments(function):
    """Each argument as `name kind`, with `=default` if it has one."""
    return [
        f"{item.name} {item.kind.name.lower()}" + ("" if item.default is item.empty else f"={item.default!r}")
        for item in inspect.signature(function).parameters.values()
    ]


def describe(item):
    """The arguments of a function, or those of a class and of its public members. A constant has none."""
    if not inspect.isclass(item):
        return {"": arguments(item) if callable(item) else []}
    own = [vars(base) for base in item.__mro__ if base.__module__.startswith("shadowlab")]
    names = {name for members in own for name in members} | set(getattr(item, "_fields", ()))
    names |= {field.name for field in dataclasses.fields(item)} if dataclasses.is_dataclass(item) else set()
    members = {name: getattr(item, name, None) for name in sorted(names) if not name.startswith("_")}
    called = {
        name for name, member in members.items() if inspect.isfunction(member) or inspect.ismethod(member)
    }
    return {"": arguments(item)} | {
        name: arguments(members[name]) if name in called else [] for name in members
    }


def shown_imports(notebooks):
    """The `module:name` of whatever these notebooks import from the package's modules."""
    found = set()
    for path in notebooks:
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            lines = [line for line in cell["source"] if not line.lstrip().startswith(("%", "!"))]
            for node in ast.walk(ast.parse("".join(lines) if cell["cell_type"] == "code" else "")):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("shadowlab."):
                    found |= {f"{node.module}:{alias.name}" for alias in node.names}
                elif isinstance(node, ast.Import):
                    found |= {alias.name for alias in node.names if alias.name.startswith("shadowlab.")}
    return sorted(found)


def commands():
    """The flags and positional arguments of each command."""
    [action] = [item for item in build_parser()._actions if isinstance(item, argparse._SubParsersAction)]
    return {
        name: [flag for item in parser._actions for flag in item.option_strings or [item.dest]]
        for name, parser in action.choices.items()
    }


def options(method):
    return [f"{name}={default!r}" for name, default in sl.method_options(method).items()]


if __name__ == "__main__":
    nbs = Path(sl.__file__).parents[1] / "nbs"
    shown = shown_imports([nbs / "index.ipynb", *nbs.glob("tutorials/*.ipynb"), *nbs.glob("papers/*.ipynb")])
    names = [f"shadowlab:{name}" for name in sl.__all__] + shown
    record = {
        "names": {name: describe(resolve_name(name)) for name in names},
        "methods": {method: options(method) for method in sl.methods()},
        "commands": commands(),
    }
    with open(
        Path(__file__).with_name(f"{sys.argv[1]}.json"), "x", encoding="utf-8"
    ) as file:  # never rewritten
        print(json.dumps(record, indent=1), file=file)
