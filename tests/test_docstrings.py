"""Every public function's docstring is its manual, and its example runs."""

import doctest
import importlib.util
import inspect
import re

import pytest

import fairgym
import fairgym_agents
import fairgym_worlds
from released.surface import is_public

# Gymnasium documents its own methods.
INHERITED = {"reset", "step", "render", "close", "observation"}
EXTRAS = {"PPO": "stable_baselines3", "DQN": "stable_baselines3"}


def public_names():
    for module in (fairgym, fairgym.options, fairgym_agents, fairgym_worlds):
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item):
                yield name, item


def public_methods():
    """Agents and worlds follow a protocol, and a method that overrides one is documented there."""
    for name, item in public_names():
        if not inspect.isclass(item) or name in (*fairgym_agents.__all__, *fairgym_worlds.__all__):
            continue
        for method_name, method in vars(item).items():
            is_new = not any(hasattr(base, method_name) for base in item.__mro__[1:])
            is_ours = is_public(method_name) and method_name not in INHERITED
            if inspect.isfunction(method) and is_new and is_ours:
                yield f"{name}.{method_name}", method


PUBLIC = dict([*public_names(), *public_methods()])


def arguments(item):
    if inspect.isclass(item):
        item = vars(item).get("__init__", vars(item).get("__new__"))
        if not inspect.isfunction(item) or item.__name__ == "_no_init_or_replace_init":
            return []
    return [name for name in inspect.signature(item).parameters if name not in ("self", "_cls")]


def section(text, *titles):
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:(?: .*)?\n)*)"
    return "".join(re.findall(pattern, f"{text}\n", re.MULTILINE))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_gives_its_arguments_and_what_it_returns(name):
    item = PUBLIC[name]
    text = inspect.cleandoc(item.__doc__ or "")
    labels = re.findall(r"^    ([\w*, ]+):", section(text, "Args", "Attributes"), re.MULTILINE)
    explained = re.findall(r"\w+", " ".join(labels))
    assert [argument for argument in arguments(item) if argument not in explained] == []
    if inspect.isfunction(item) and inspect.signature(item).return_annotation is not None:
        assert section(text, "Returns").strip()


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_prints_what_it_shows(name, here, no_figures):
    if name in EXTRAS and not importlib.util.find_spec(EXTRAS[name]):
        pytest.skip(f"{EXTRAS[name]} is not installed")
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert any(line.want for line in example.examples), "no example shows a result"
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
