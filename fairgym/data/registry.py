"""The built-in data. A name here is a `--data`, a study's `source` and an environment id."""

import re
from collections.abc import Iterable
from pathlib import Path

from fairgym.core import checks, settings
from fairgym.data.compas import Compas
from fairgym.data.dataset import Source, TableSource
from fairgym.data.fico import Fico
from fairgym.data.lending import Lending
from fairgym.data.synthetic import Synthetic
from fairgym.data.table.source import Table
from fairgym.data.uci import Adult, German
from fairgym.data.world.source import World

BUILT_IN: dict[str, type[Source]] = {
    "compas": Compas,
    "adult": Adult,
    "german": German,
    "fico": Fico,
    "lending": Lending,
    "synthetic": Synthetic,
}
DEFAULT = "compas"
SOURCES: tuple[type[Source], ...] = (*BUILT_IN.values(), Table, World)


def find_source(
    data: object, options: settings.Options, base: Path = Path(), worlds: Iterable[str] = ()
) -> Source:
    """Built-in data by its name; or else a table, whose path starts from `base`.

    `worlds` are further names that a mistyped one may have meant.
    """
    if not isinstance(data, str):
        return settings.build(Table, {**options, "data": data}, "table option")
    if data in BUILT_IN:
        _refuse_table_options(data, options)
        return settings.build(BUILT_IN[data], options, f"option for {data}:")
    path = base / Path(data).expanduser()
    if not path.exists() and re.fullmatch(r"\w+", data):
        raise checks.unknown("data", data, [*BUILT_IN, *sorted(worlds), "or the path of a file"])
    paths = {"data": path}
    if isinstance(options.get("refused_data"), str):
        paths["refused_data"] = base / Path(options["refused_data"]).expanduser()
    return settings.build(Table, {**options, **paths}, "table option")


def _refuse_table_options(built_in: str, options: settings.Options) -> None:
    accepted = settings.declared(BUILT_IN[built_in])
    for name in options:
        if name in settings.declared(Table) and name not in accepted:
            kind = "a table" if name in settings.declared(TableSource) else "your own table"
            raise checks.InputError(f"{name} is for {kind}, but the data is {built_in}")
