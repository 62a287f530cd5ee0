import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

import fairgym
from fairgym.core.solver.linear import solve_linear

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


def test_none_of_the_solvers_kernels_is_compiled_again_for_a_constant():
    """If one is, pass it `kernel.ZERO` and the like for its constants."""
    joints = np.random.default_rng(0).dirichlet(np.ones(600), 3).reshape(3, 150, 2, 2)
    for p, limit in itertools.product((1, 2), (None, 0.01)):
        fairgym.solve(joints, 0.25, p, limit=limit)
    folder = Path(solve_linear.stats.cache_path)
    names = set()
    for module_name, module in sys.modules.items():
        if module_name.startswith("fairgym.core.solver"):
            names |= {kernel.__qualname__ for kernel in vars(module).values() if is_jitted(kernel)}
    indexes = [file for name in names for file in folder.glob(f"*.{name}-*.nbi")]
    assert len(indexes) > 20
    assert [file.name for file in indexes if b"Literal" in file.read_bytes()] == []


def test_no_digit_depends_on_which_kernels_were_loaded_first():
    code = """
import numpy as np, fairgym
belief, rng = fairgym.DirichletBelief(141, 2, 12), np.random.default_rng(0)
for _ in range(200):
    belief.update(rng.integers(141), fairgym.Outcome(rng.integers(2), rng.integers(12)))
    for joints in (belief.mean(), belief.sample(16, rng)):
        print(hash(tuple(fairgym.solve(joints, 0.25).policy)))
"""
    others = (
        "from fairgym.core import precompile as w; w.programme_and_simplex(); w.prices_and_ties()"
    )
    alone, after = (subprocess.check_output([sys.executable, "-c", x + code]) for x in ("", others))
    assert alone == after


def test_with_nowhere_to_cache_the_notice_says_what_to_set():
    code = (
        "from fairgym.runner import progress, run; import time; progress.LONG_WAIT = 0;"
        "run.warm_up = lambda: time.sleep(0.5); run._compile_once(print, run.WorkerPool(1))"
    )
    nowhere = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    assert b"NUMBA_CACHE_DIR" in subprocess.check_output([sys.executable, "-c", code], env=nowhere)
    assert b"Later starts will be quick" in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_filled_again(here, files):
    (here / "one.py").write_text(f"{HEAD}@kernel\ndef twice(v): return 2 * v")
    line = [sys.executable, "-c", "from one import *; print(twice(3), len(twice.stats.cache_hits))"]
    subprocess.run(line, check=True)
    (file,) = here.rglob(files)
    file.write_bytes(file.read_bytes()[:-40])
    assert [subprocess.check_output(line).split() for _ in "12"] == [[b"6", b"0"], [b"6", b"1"]]


def test_a_study_runs_uncompiled_on_a_console_with_no_greek(here):
    code = (
        "import fairgym, fairgym.report.page as page; page._figures = lambda *_: [];"
        "results = fairgym.compare('synthetic', ['bayes(k=2)'], steps=5, seeds=1, out='λ');"
        "print(results.summary['regret'].sum())"
    )
    odd = {"NUMBA_DISABLE_JIT": "1", "PYTHONIOENCODING": "cp1252"}
    plain, compiled = (
        subprocess.check_output(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
            env=os.environ | variables,
            cwd=folder,
        )
        for variables, folder in ((odd, here), ({}, tempfile.mkdtemp(dir=here)))
    )
    assert rb"\u03bb" in plain
    assert float(plain.split()[-1]) == pytest.approx(float(compiled.split()[-1]))
