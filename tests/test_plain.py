"""scripts/check_plain.py, which `.ci/run` holds the source to."""

import runpy

import pytest

from samples import ROOT

main = runpy.run_path(str(ROOT / "scripts" / "check_plain.py"))["main"]


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("a, b = 1, 2", "several assignments"),
        ("a = b = 0", "several assignments"),
        ("[each for each in rows]", "could stand for anything"),
        ("self._own = 1", "could stand for anything"),
        ("def f(found): ...", "could stand for anything"),
        ("names = ['log'] * bool(log)", "multiplied"),
        ("text = (n > 1) * 's'", "multiplied"),
        ("class Pool: ...\nclass _Pool: ...", "also names"),
    ],
)
def test_a_habit_is_found(tmp_path, capsys, code, fault):
    (tmp_path / "sample.py").write_text(code)
    assert main([str(tmp_path)]) == 1
    assert fault in capsys.readouterr().out


def test_plain_code_passes(tmp_path):
    (tmp_path / "sample.py").write_text("a, b = b, a\nq, r = divmod(a, b)\nrow = [0] * size")
    assert main([str(tmp_path)]) == 0
