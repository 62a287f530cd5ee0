"""What `lint-imports` cannot check."""

import ast
import re

import pytest

import fairgym
from samples import ROOT


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_no_module_reads_anothers_private_names():
    theirs = {
        "_asdict",
        "_replace",
        "_make",
        "_fields",
        "_exit",
        "_n_updates",
        "_pmf_predict",
    }  # libraries' own
    for path in [*ROOT.glob("fairgym/**/*.py"), *ROOT.glob("agents/**/*.py")]:
        read, own = {name[-1] for name in imports(path)}, set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                own.add(node.name)
            elif isinstance(node, ast.Attribute):
                if ast.unparse(node.value) not in ("self", "super()"):
                    read.add(node.attr)
                elif isinstance(node.ctx, ast.Store):
                    own.add(node.attr)
        assert {name for name in read if re.match("_[a-z]", name)} <= theirs | own, path


@pytest.mark.parametrize("package, more", [("fairgym_agents", ["core"]), ("fairgym_worlds", [])])
def test_shipped_plugins_use_only_the_public_api_and_agents_the_core(package, more):
    for path in ROOT.glob(f"agents/{package}/**/*.py"):
        used = {name[1] for name in imports(path) if name[0] == "fairgym" and len(name) > 1}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "fairgym":
                used.add(node.attr)
        assert used <= {*fairgym.__all__, *more}, path
