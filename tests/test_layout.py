import ast
import re

import pytest

import fairgym
from samples import ROOT

LAYERS = ["core", "data", "envs", "plugins", "study", "store", "runner", "report", "api", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_downward(layer):
    allowed = {"version", *LAYERS[: LAYERS.index(layer) + 1]}
    files = [*ROOT.glob(f"fairgym/{layer}/**/*.py"), *ROOT.glob(f"fairgym/{layer}.py")]
    assert files
    for name in (name for path in files for name in imports(path)):
        assert name[0] != "fairgym_agents" and (name[0] != "fairgym" or name[1] in allowed)
        assert layer != "core" or name[0] != "gymnasium"


def test_every_part_is_in_a_layer():
    parts = {path.stem for path in ROOT.glob("fairgym/[a-z]*") if path.suffix in ("", ".py")}
    assert parts == {*LAYERS, "options", "version"}


def test_the_report_needs_only_stored_results():
    for path in ROOT.glob("fairgym/report/*.py"):
        assert ["fairgym", "runner"] not in [name[:2] for name in imports(path)], path


def test_no_module_reads_anothers_private_names():
    theirs = {"_asdict", "_replace", "_fields", "_exit", "_n_updates"}  # libraries' own
    for path in [*ROOT.glob("fairgym/**/*.py"), *ROOT.glob("agents/fairgym_agents/*.py")]:
        read = {name[-1] for name in imports(path)}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in (
                "self",
                "super()",
            ):
                read.add(node.attr)
        assert {name for name in read if re.match("_[a-z]", name)} <= theirs, path


def test_the_shipped_agents_use_only_the_public_api():
    for path in ROOT.glob("agents/fairgym_agents/*.py"):
        used = {name[1] for name in imports(path) if name[0] == "fairgym" and len(name) > 1}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "fairgym":
                used.add(node.attr)
        assert used <= set(fairgym.__all__), path
