import re
from pathlib import Path

import pytest
from flint import ctx

import sosdesign
from sosdesign._base import threads


def test_the_precision_is_changed_under_the_lock_and_restored():
    before = ctx.prec
    with pytest.raises(ZeroDivisionError), threads.working_precision(before + 100):
        assert (ctx.prec, threads._precision_lock.locked()) == (before + 100, True)
        raise ZeroDivisionError
    assert (ctx.prec, threads._precision_lock.locked()) == (before, False)


def test_nothing_else_changes_the_precision():
    change = re.compile(r"\b(work|extra)(prec|dps)\b|\b(ctx|mp|iv)\.(prec|dps) *[-+*]?=(?!=)")
    sources = Path(sosdesign.__file__).parent.rglob("*.py")
    found = [path for path in sources if change.search(path.read_text(encoding="utf-8"))]
    assert found == [Path(threads.__file__)]
