import os
import subprocess
import sys

import pytest

HEAD = "from fairgym.core.kernel import kernel\n"
FILES = {
    "__init__.py": "",
    "constants.py": "SCALE = 2",
    "inner.py": f"{HEAD}from mine.constants import SCALE\n@kernel\ndef inner(v): return SCALE * v",
    "outer.py": f"{HEAD}from mine.inner import inner\n@kernel\ndef outer(v): return inner(v) + 1",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [("inner.py", "* v", "* v * v", 19), ("constants.py", "2", "10", 31)],
)
def test_the_cache_notices_an_edit_in_another_file(here, file, old, new, expected):
    def answer_and_cache_hits():
        code = "from mine.outer import outer; print(outer(3), len(outer.stats.cache_hits))"
        return [int(word) for word in subprocess.check_output([sys.executable, "-c", code]).split()]

    (here / "mine").mkdir()
    for name, source in FILES.items():
        (here / "mine" / name).write_text(source)
    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [[7, 0], [7, 1]]
    (here / "mine" / file).write_text(FILES[file].replace(old, new))
    assert answer_and_cache_hits() == [expected, 0]


def test_a_kernel_is_compiled_once_whatever_constants_it_is_given(here):
    (here / "twice.py").write_text(
        f"{HEAD}@kernel\ndef inner(v): return 2 * v\n"
        "@kernel\ndef outer(v): return inner(0) + inner(1) + inner(v)"
    )
    code = "from twice import *; print(outer(3), len(inner.signatures))"
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"8", b"1"]


def test_no_digit_depends_on_which_kernels_were_loaded_first():
    code = """
import numpy as np, fairgym
belief, rng = fairgym.DirichletBelief(141, 2, 12), np.random.default_rng(0)
for _ in range(200):
    belief.update(rng.integers(141), fairgym.Outcome(rng.integers(2), rng.integers(12)))
    for joints in (belief.mean(), belief.sample(16, rng)):
        print(hash(tuple(fairgym.solve(joints, 0.25).policy)))
"""
    others = "from fairgym.core.solver import warming as w; w.programme_and_simplex(); w.ties()"
    alone, after = (subprocess.check_output([sys.executable, "-c", x + code]) for x in ("", others))
    assert alone == after


def test_with_nowhere_to_cache_the_notice_says_what_to_set():
    code = (
        "from fairgym.runner import progress, run; import time; progress.LONG_WAIT = 0;"
        "run.warm_up = lambda: time.sleep(0.5); run._compile_once(print, run.Lanes(1), int)"
    )
    nowhere = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    assert b"NUMBA_CACHE_DIR" in subprocess.check_output([sys.executable, "-c", code], env=nowhere)
    assert b"Later starts will be quick" in subprocess.check_output([sys.executable, "-c", code])
