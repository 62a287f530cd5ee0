"""Adds the examples of docs/development/extending.md to fairgym, as if they were written into it.

Each addition is made just after its module is run, and so before any other module can use that.
"""

import re
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

PAGE = Path(__file__).parent.parent / "docs" / "development" / "extending.md"


def add_data_and_arrivals(registry):
    recipes = sys.modules["recipes"] = ModuleType("recipes")
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, vars(recipes))
    registry.BUILT_IN["coins"] = recipes.Coins
    registry.BUILT_IN["rumours"] = recipes.Rumours
    registry.SOURCES += recipes.Coins, recipes.Rumours  # That module works it out from BUILT_IN.
    import_module("fairgym.envs.arrivals.kinds").BY_ORIGIN[recipes.Rumour] = recipes.RumourArrivals


def add_a_setting(rules):
    @dataclass(frozen=True)
    class Rules(rules.Rules):
        stake: float = rules.setting(1.0, rules.checks.number, "S", "a stake", sweeps=True)

    rules.Rules = Rules


def skip_figures(page):
    page._figures = lambda *_: []


ADDITIONS = {
    "fairgym.data.registry": add_data_and_arrivals,
    "fairgym.envs.rules": add_a_setting,
    "fairgym.report.page": skip_figures,
}


class Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name not in ADDITIONS:
            return None
        spec = PathFinder.find_spec(name, path)
        run_module = spec.loader.exec_module

        def run_and_add(module):
            run_module(module)
            ADDITIONS[name](module)

        spec.loader.exec_module = run_and_add
        return spec


def extend():
    sys.meta_path.insert(0, Finder)
