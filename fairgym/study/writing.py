"""The parts of a study as a file states them, with paths that start from that file's folder."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from fairgym.core.checks import InputError
from fairgym.data import registry
from fairgym.plugins.agents import AgentSpec
from fairgym.plugins.code import folder_of
from fairgym.plugins.metrics import MetricSpec
from fairgym.plugins.models import names_own_code
from fairgym.plugins.naming import Named
from fairgym.study.sweeps import Section

# A TOML string's text, if it has a surrogate: that is how Python holds a byte that is not UTF-8.
_UNDECODABLE = re.compile('[^"\n]*[\ud800-\udfff][^"\n]*')


class Relocation(NamedTuple):
    """Rewrites paths that start from `base`, so that they start from `folder`."""

    base: Path
    folder: Path

    def moved(self, path: str | Path) -> str:
        absolute = (self.base / Path(path).expanduser()).resolve()
        try:
            relative = os.path.relpath(absolute, self.folder.resolve())
        except ValueError:  # on another drive
            return str(absolute)
        return "./" + Path(relative).as_posix()


def written_agent(spec: AgentSpec, relocation: Relocation) -> str | dict[str, str]:
    """An entry of `agents`: a name alone, or a table if it needs a path or a label too."""
    entry = _name_and_path(spec, relocation)
    if spec.label != spec.short_name():
        entry["label"] = str(spec.label)
    return entry if len(entry) > 1 else entry["name"]


def written_metric(spec: MetricSpec, relocation: Relocation) -> str | dict[str, str]:
    entry = _name_and_path(spec.named, relocation)
    return entry if len(entry) > 1 else entry["name"]


def _name_and_path(spec: Named, relocation: Relocation) -> dict[str, str]:
    """Name a class or a metric so that its code, or its model's, is found from the new folder."""
    target = Named(spec.target).text()
    module, _, class_name = target.rpartition(":")
    search_from = relocation.base / spec.path

    def by_file(file: Path) -> dict[str, str]:
        return {"name": spec.text(f"{relocation.moved(file)}:{class_name}")}

    if module.endswith(".py"):
        return by_file(Path(spec.path, module))
    import_root = folder_of(spec.target, search_from)
    if import_root is not None:
        file = import_root / f"{module}.py"
        if file.is_file():
            return by_file(file)
        return {"name": spec.text(), "path": relocation.moved(import_root)}  # in a package
    if names_own_code(target, spec.options.get("model"), search_from):
        return {"name": spec.text(), "path": relocation.moved(spec.path)}
    return {"name": spec.text()}


def written_data(section: Section, relocation: Relocation) -> Section:
    if "world" in section:
        entry = _name_and_path(section["world"], relocation)
        others: Section = {key: section[key] for key in ("label", "environment") if key in section}
        return {"source": entry.pop("name"), **entry, **others}
    if section["source"] in registry.BUILT_IN:
        return section
    paths = [key for key in ("source", "refused_data") if key in section]
    return section | {key: relocation.moved(section[key]) for key in paths}


def as_toml(document: dict[str, Any]) -> str:
    text = tomli_w.dumps(document)
    undecodable = _UNDECODABLE.search(text)
    if undecodable:
        raise InputError(
            f"{undecodable[0]!a} has a byte that is not UTF-8, so no study file can name it: "
            "rename it"
        )
    return text
