"""Every public name says what it takes and gives, and has an example that passes with only `sl` and `np` defined."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import numpy as np
import pytest
from manual.pages import PAGES

import shadowlab as sl


def section(doc: str, title: str) -> str:
    """The indented lines under a title such as `Args:`."""
    found = re.search(rf"^{title}:\n((?: .*\n|\n)*)", doc + "\n", re.MULTILINE)
    return found[1].rstrip() if found else ""


def entries(doc: str, title: str) -> set[str]:
    """The names that a section describes. One entry may serve several, as in `bra, ket: The states.`"""
    heads = re.findall(r"^ {4}(\*{0,2}\w+(?:, \*{0,2}\w+)*):\s+\S", section(doc, title), re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def function_gaps(function, doc: str) -> list[str]:
    signature, described = inspect.signature(function), entries(doc, "Args")
    found = [f"Args lacks {name}" for name in signature.parameters if name not in described]
    if all(each.kind is not each.VAR_KEYWORD for each in signature.parameters.values()):
        found += [f"{name} is no argument" for name in sorted(described - set(signature.parameters))]
    if signature.return_annotation not in (None, "None") and not section(doc, "Returns"):
        found.append("no Returns")
    return found


def class_gaps(cls: type, doc: str) -> list[str]:
    """A class that users make describes its `Args`. One that they only receive describes its `Attributes`."""
    arguments, attributes = entries(doc, "Args"), entries(doc, "Attributes")
    made = arguments or not attributes or dataclasses.is_dataclass(cls)
    wanted = [name for name in inspect.signature(cls).parameters if name[0] != "_"] if made else []
    found = [f"Args or Attributes lacks {name}" for name in wanted if name not in arguments | attributes]
    for name, member in vars(cls).items():
        is_method = inspect.isfunction(member) or isinstance(
            member, property | cached_property | classmethod | staticmethod
        )
        if is_method and name[0] != "_" and not inspect.getdoc(getattr(cls, name)):
            found.append(f"{name} has no docstring")
    return found


def gaps(item) -> list[str]:
    """What a docstring leaves out."""
    doc = inspect.cleandoc(item.__doc__ or "")
    found = [] if doc and not doc.partition("\n")[0].endswith(":") else ["no summary"]
    found += class_gaps(item, doc) if inspect.isclass(item) else function_gaps(item, doc)
    examples = doctest.DocTestParser().get_examples(section(doc, "Examples?"))
    if all(example.options.get(doctest.SKIP) for example in examples):
        found.append("no Example")
    return found


def failures(item) -> str:
    """The report on the failing examples of a function, or of a class and its methods."""
    report, runner = [], doctest.DocTestRunner(verbose=False)
    for test in doctest.DocTestFinder().find(item, module=False, globs={"sl": sl, "np": np}):
        runner.run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", sl.__all__)
def test_the_docstring_is_complete_and_its_example_passes(name, empty_folder):
    report = "; ".join(gaps(getattr(sl, name))) or failures(getattr(sl, name))
    assert not report, report


def test_the_manual_names_every_public_name():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES[1:])
    assert [name for name in sl.__all__ if not re.search(rf"(sl\.|`){name}\b", manual)] == []


COMPLETE = """Add two numbers.

Args:
    a, b: The numbers, which
        scale: multiplies.
    scale: A factor.

Returns:
    The sum.

Example:
    >>> int(np.add(1, 2))
    3
"""


def documented(doc: str):
    def add(a: int, b: int, *, scale: int = 1) -> int: ...

    add.__doc__ = doc
    return add


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ("", "", []),
        ("Add two numbers.\n\n", "\n", ["no summary"]),
        ("    scale: A factor.\n", "", ["Args lacks scale"]),
        ("a, b:", "a, c:", ["Args lacks b", "c is no argument"]),
        ("    The sum.\n", "", ["no Returns"]),
        (">>> ", "", ["no Example"]),
        ("2))", "2))  # doctest: +SKIP", ["no Example"]),
    ],
)
def test_a_gap_in_a_function_is_found(old, new, found):
    assert gaps(documented("\n" + COMPLETE.replace(old, new))) == found


def test_a_gap_in_a_class_is_found():
    @dataclasses.dataclass
    class Result:
        """A result.

        Attributes:
            value: The mean.
        """

        value: float
        stderr: float

        @property
        def variance(self): ...

    assert gaps(Result) == ["Args or Attributes lacks stderr", "variance has no docstring", "no Example"]


@pytest.mark.parametrize(("old", "new", "cause"), [("3", "4", "Expected"), ("np.add", "add", "NameError")])
def test_a_failing_example_is_found(old, new, cause):
    assert failures(documented(COMPLETE)) == ""
    assert cause in failures(documented(COMPLETE.replace(old, new)))
