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

# The agents that take a `model`, by any of their names.
_MODEL_AGENTS = re.compile(r"(fairgym_agents[\w.]*:)?(classifier|reduction)", re.IGNORECASE)
_FROM_PYTHON = re.compile(r"<\w+ [0-9a-f]{8}>")  # the text of a `CarriedModel`


class CarriedModel(str):
    """Text that identifies a model, and carries it by value."""

    pickled: bytes
    texts: list[str]  # in its parameters, where one may name a file

    @classmethod
    def of(cls, model: Any) -> "CarriedModel":
        name = getattr(model, "__name__", type(model).__name__)
        try:
            packed = live.pack(model)
        except Exception as error:
            raise InputError(f"the model {name} cannot be pickled: {error}") from error
        text = cls(f"<{name} {packed.digest[:8]}>")
        text.pickled = packed.pickled
        text.texts = texts_in(_parameters(model))
        return text

    def fresh_copy(self) -> Any:
        model, _parts = pickle.loads(self.pickled)
        return model


def _parameters(model: Any) -> Any:
    if isinstance(model, type):
        return {}
    try:
        return model.get_params()
    except (AttributeError, TypeError, RuntimeError):  # It keeps none of scikit-learn's rules.
        return getattr(model, "__dict__", {})


def texts_in(value: Any) -> list[str]:
    """All the text in an option, however deep."""
    if isinstance(value, CarriedModel):
        return value.texts
    if isinstance(value, str | os.PathLike):
        return [os.fspath(value)]
    if isinstance(value, dict):
        return texts_in(list(value.values()))
    if isinstance(value, list | tuple | set):
        return [text for entry in value for text in texts_in(entry)]
    return []


def carried(option: Any) -> Any:
    """An option as a study holds it: a model becomes a `CarriedModel`."""
    is_model = any(callable(getattr(option, name, None)) for name in ("fit", "predict"))
    return CarriedModel.of(option) if is_model else option


def unpacked(options: Options) -> Options:
    """Options as an agent takes them: each `CarriedModel` becomes a fresh copy of its model."""
    return {
        name: value.fresh_copy() if isinstance(value, CarriedModel) else value
        for name, value in options.items()
    }


def changed_config() -> Options:
    """What `sklearn.set_config` has changed. That holds for one thread, so a new one lacks it."""
    sklearn = sys.modules.get("sklearn")
    if sklearn is None:
        return {}
    with ThreadPoolExecutor(1) as pool:
        usual = pool.submit(sklearn.get_config).result()
    return {name: value for name, value in sklearn.get_config().items() if value != usual[name]}


def configured(config: Options) -> AbstractContextManager[Any]:
    """A context in which scikit-learn has the settings that `changed_config` gave."""
    if not config:
        return nullcontext()
    import sklearn  # It takes a while to load.

    context: AbstractContextManager[Any] = sklearn.config_context(**config)
    return context


def lists_columns(agent: str, option: str, value: Any) -> bool:
    """Whether it is a trained model's `inputs=[...]`, which is one value and no sweep."""
    if not _MODEL_AGENTS.fullmatch(agent) or option != "inputs" or not isinstance(value, list):
        return False
    are_names = all(isinstance(entry, str) for entry in value)
    return are_names and not set(value) <= {"features", "covariates", "contexts"}


def names_own_code(agent: str, model: Any, base: Path) -> bool:
    """Whether this agent's `model` is in a file of the user's, which is looked for from `base`."""
    if not _MODEL_AGENTS.fullmatch(agent) or type(model) is not str:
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
    return {**options, "model": _load_model(str(model), base)}


def _load_model(model: str, base: Path) -> CarriedModel:
    """Import a model that is named as file.py:name, module:name or module.name."""
    module, name = _split(model)
    root = base
    if module.endswith(".py"):
        path = base / Path(module).expanduser()
        if not path.is_file():
            raise InputError(f"the model's file {path} does not exist")
        module = path.stem
        root = path.parent
    with isolated({}, str(root.resolve())):
        try:
            members = vars(import_module(module))
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load the model {model}: {error!r}") from error
        if name not in members:
            public_names = [member for member in members if not member.startswith("_")]
            raise checks.unknown(f"name in {module}:", name, public_names)
        return CarriedModel.of(members[name])


def _split(model: str) -> tuple[str, str]:
    """The file or module, and the name in it."""
    separator = ":" if ":" in model else "."
    where, _, name = model.rpartition(separator)
    return where, name
