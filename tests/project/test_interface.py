"""The public names and signatures are a promise. interface.txt may gain lines, but lose none.

After adding to the interface, run ``python tests/project/test_interface.py`` to record it.
"""

import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import sosdesign as sd

RECORD = Path(__file__).with_name("interface.txt")
SUBPACKAGES = ("linear", "process", "scheduled", "sos")


def signature(function):
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def describe(name, thing):
    if not inspect.isclass(thing):
        yield name + (signature(thing) if callable(thing) else "")
        return
    # Only a constructor that was written for users is a promise. Results are made by the package.
    written = inspect.isfunction(thing.__init__) and thing.__init__.__code__.co_filename[0] != "<"
    checked = dataclasses.is_dataclass(thing) and hasattr(thing, "__post_init__")
    yield name + (signature(thing) if written or checked else "")
    members = set()
    for base in thing.__mro__:
        if base.__module__.startswith("sosdesign"):
            members |= {*vars(base), *inspect.get_annotations(base)}
    for member in sorted(m for m in members if m == "__call__" or not m.startswith("_")):
        value = getattr(thing, member, None)
        yield f"{name}.{member}" + (
            signature(value) if inspect.isroutine(value) and callable(value) else ""
        )


def interface():
    modules = [sd, *(getattr(sd, name) for name in SUBPACKAGES)]
    return [
        line
        for module in modules
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_the_interface_is_the_recorded_one():
    assert interface() == RECORD.read_text(encoding="utf-8").splitlines()


def test_each_heading_of_a_docstring_follows_a_blank_line():
    # Without one, the API reference shows the section as running text.
    sources = Path(sd.__file__).parent.rglob("*.py")
    crowded = re.compile(r"\S\n +[A-Z][\w ]+\n +-{4,}\n")
    assert [path for path in sources if crowded.search(path.read_text(encoding="utf-8"))] == []


def test_every_other_module_is_private():
    for package in (sd, *(getattr(sd, name) for name in SUBPACKAGES)):
        names = {each.name for each in pkgutil.iter_modules(package.__path__)}
        assert {name for name in names if not name.startswith("_")} <= set(SUBPACKAGES)


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
