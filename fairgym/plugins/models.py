"""A user's own model as an agent's option: an estimator from Python, or a name in their file."""

import os
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from fairgym.core import checks
from fairgym.core.checks import InputError
from fairgym.core.settings import Options
from fairgym.plugins import live
from fairgym.plugins.code import folder_of
from fairgym.plugins.sources import isolated

_TAKERS = re.compile(r"(fairgym_agents[\w.]*:)?(classifier|reduction)", re.IGNORECASE)
_FROM_PYTHON = re.compile(r"<\w+ [0-9a-f]{8}>")


class Model(str):
    """Text that identifies a model, and carries it by value."""

    pickled: bytes
    texts: list[str]  # in its parameters, where one may name a file

    @classmethod
    def of(cls, model: Any) -> "Model":
        name = getattr(model, "__name__", type(model).__name__)
        try:
            packed = live.pack(model)
        except Exception as error:
            raise InputError(f"the model {name} cannot be pickled: {error}") from error
        text = cls(f"<{name} {packed.digest[:8]}>")
        text.pickled = packed.pickled
        text.texts = texts_in(_parameters(model))
        return text


def _parameters(model: Any) -> Any:
    if isinstance(model, type):
        return {}
    try:
        return model.get_params()
    except (AttributeError, TypeError, RuntimeError):  # It keeps none of scikit-learn's rules.
        return getattr(model, "__dict__", {})


def texts_in(value: Any) -> list[str]:
    """All the text in an option, however deep."""
    if isinstance(value, Model):
        return value.texts
    if isinstance(value, str | os.PathLike):
        return [os.fspath(value)]
    if isinstance(value, dict):
        return texts_in(list(value.values()))
    if isinstance(value, list | tuple | set):
        return [text for item in value for text in texts_in(item)]
    return []


def carried(option: Any) -> Any:
    """An option as a study holds it."""
    is_model = any(callable(getattr(option, name, None)) for name in ("fit", "predict"))
    return Model.of(option) if is_model else option


def unpacked(options: Options) -> Options:
    """Options as an agent takes them."""
    return {
        name: pickle.loads(value.pickled)[0] if isinstance(value, Model) else value
        for name, value in options.items()
    }


def changed_config() -> Options:
    """What `sklearn.set_config` has changed. That holds for one thread, so a new one lacks it."""
    if (sklearn := sys.modules.get("sklearn")) is None:
        return {}
    with ThreadPoolExecutor(1) as pool:
        usual = pool.submit(sklearn.get_config).result()
    return {name: value for name, value in sklearn.get_config().items() if value != usual[name]}


def configured(config: Options) -> AbstractContextManager[Any]:
    return import_module("sklearn").config_context(**config) if config else nullcontext()


def lists_columns(agent: str, option: str, value: Any) -> bool:
    """Whether it is a trained model's `inputs=[...]`, which is one value and no sweep."""
    if not _TAKERS.fullmatch(agent) or option != "inputs" or not isinstance(value, list):
        return False
    are_names = all(isinstance(item, str) for item in value)
    return are_names and not set(value) <= {"features", "covariates", "contexts"}


def names_own_code(agent: str, model: Any, base: Path) -> bool:
    """Whether this agent's `model` is in a file of the user's, which is looked for from `base`."""
    if not _TAKERS.fullmatch(agent) or type(model) is not str:
        return False
    where, name = _split(model)
    return where.endswith(".py") or folder_of(f"{where}:{name}", base) is not None


def with_own_model(agent: str, options: Options, base: Path) -> Options:
    """A model in the user's own code is taken by value, so that an edit to it is a new run."""
    model = options.get("model")
    if type(model) is str and _FROM_PYTHON.fullmatch(model):
        raise InputError(
            f"the model {model} was given from Python: run that again, or name it as file.py:Name"
        )
    if not names_own_code(agent, model, base):
        return options
    where, name = _split(str(model))
    if where.endswith(".py"):
        path = base / Path(where).expanduser()
        if not path.is_file():
            raise InputError(f"the model's file {path} does not exist")
        where, base = path.stem, path.parent
    with isolated({}, str(base.resolve())):
        try:
            found = vars(import_module(where))
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load the model {model}: {error!r}") from error
        if name not in found:
            raise checks.unknown(f"name in {where}:", name, (k for k in found if k[0] != "_"))
        return {**options, "model": Model.of(found[name])}


def _split(model: str) -> tuple[str, str]:
    where, _, name = model.rpartition(":" if ":" in model else ".")
    return where, name
