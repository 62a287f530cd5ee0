"""Weka's ARFF files, dense or sparse, as a DataFrame.

As in Weka, commas and white space both part values, % begins a comment anywhere outside quotes,
only a bare ? is missing, and a row may end with its weight in braces.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairgym.core.checks import Floats, InputError, listing

START = re.compile(r"(\s*%[^\n]*\n)*+\s*@relation\b", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{|\w+)(.*)", re.IGNORECASE)
_WEKA_TOKEN = re.compile(rf"""{_QUOTED}|%.*|[{{}}'"]|[^\s,{{}}'"%]+""")
# Other writers leave spaces, apostrophes and percent signs bare, or a field empty.
_LOOSE_FIELD = re.compile(rf"""\s*+({_QUOTED}|(?!['"])(?:[^,\s]|\s++(?!%))*+)\s*+(?:(,)|%.*|$)""")
_WEIGHT = re.compile(r"(.*?)[\s,]*\{\s*([-+.\deE]+)\s*\}\s*(%[^{]*)?")
_SPECIAL = re.compile(r"""[\s'"%{}]""")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_NUMERIC = ("numeric", "real", "integer")  # Weka takes all three alike.
# Java's SimpleDateFormat, as strptime has it. The first that fits a run of letters holds.
_DATE_FIELDS = {
    "yy": "%y",
    "y+": "%Y",
    "MMMM+": "%B",
    "MMM": "%b",
    "M+": "%m",
    "d+": "%d",
    "D+": "%j",
    "EEEE+": "%A",
    "E+": "%a",
    "H+": "%H",
    "h+": "%I",
    "m+": "%M",
    "s+": "%S",
    "S+": "%f",
    "a": "%p",
    "[XZ]+": "%z",
}


class _Attribute(NamedTuple):
    name: str
    kind: str  # "nominal", "numeric", "string" or "date"
    levels: list[str]  # if it is nominal
    form: str = ""  # of a date


class Arff(NamedTuple):
    table: pd.DataFrame
    weights: Floats | None
    warnings: list[str]


def read_arff(text: str) -> Arff:
    stripped = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = ((number, line) for number, line in stripped if line and not line.startswith("%"))
    attributes = list(_header(lines))
    rows = {}
    weights = []
    for number, line in lines:
        values, weight = _without_weight(line, number)
        rows[number] = _row(values, number, attributes)
        weights.append(weight)
    cells = pd.DataFrame(list(rows.values()), list(rows), range(len(attributes)), dtype=object)
    columns = [_typed(cells[place], attribute) for place, attribute in enumerate(attributes)]
    warnings = []
    for attribute, column in zip(attributes, columns, strict=True):
        undeclared = column.cat.categories[len(attribute.levels) :] if attribute.levels else []
        if len(undeclared):
            warnings.append(
                f"The file declares {attribute.name} as {listing(attribute.levels, 8)}, but it "
                f"also has {listing(undeclared, 8)}. Those are read as further categories."
            )
    names = [attribute.name for attribute in attributes]
    table = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    return Arff(table, np.array(weights) if set(weights) - {1} else None, warnings)


def _fault(line: int, what: str) -> InputError:
    return InputError(f"cannot read the ARFF file: line {line} {what}")


def _header(lines: Iterator[tuple[int, str]]) -> Iterator[_Attribute]:
    for number, line in lines:
        if line.lower().startswith("@data"):
            return
        if line.lower().startswith("@relation"):
            continue
        found = _ATTRIBUTE.match(line)
        if not found:
            raise _fault(number, f"is no @attribute with a name and a type: {line[:60]!r}")
        yield _attribute(_unquoted(found[1]), found[2].lower(), found[3], number)
    raise InputError("cannot read the ARFF file: it has no @data line")


def _attribute(name: str, kind: str, rest: str, number: int) -> _Attribute:
    if kind == "{":
        inside = re.match(rf"((?:{_QUOTED}|[^}}])*)\}}", rest)
        if inside is None:
            raise _fault(number, f"does not close the list of {name}'s values")
        listed = inside[1]
        values = _loose_fields(listed) if "," in listed else None
        levels = map(_unquoted, values or _tokens(listed))
        return _Attribute(name, "nominal", list(dict.fromkeys(levels)))
    if kind == "date":
        stated = [token for token in _tokens(rest) if token != "{"]
        return _Attribute(name, kind, [], _unquoted(stated[0]) if stated else "")
    if kind not in (*_NUMERIC, "string"):
        raise _fault(number, f"has the type {kind!r}, which is not a column of a table")
    return _Attribute(name, "string" if kind == "string" else "numeric", [])


def _unquoted(value: str) -> str:
    if value[:1] not in ("'", '"') or not re.fullmatch(_QUOTED, value):
        return value
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), value[1:-1])


def _tokens(line: str) -> list[str]:
    return [token for token in _WEKA_TOKEN.findall(line) if not token.startswith("%")]


def _loose_fields(line: str) -> list[str] | None:
    """Between commas alone. None if a quote is not closed, or has text after it."""
    fields = []
    at = 0
    while found := _LOOSE_FIELD.match(line, at):
        fields.append(found[1].strip())
        if not found[2]:
            return fields
        at = found.end()
    return None


def _without_weight(line: str, number: int) -> tuple[str, float]:
    found = _WEIGHT.fullmatch(line) if "}" in line else None
    if found is None or not found[1] or _tokens(line)[-1] != "}":
        return line, 1.0
    weight = pd.to_numeric(found[2], errors="coerce")
    if not 0 <= weight < np.inf:
        raise _fault(number, f"has the weight {found[2]}, which is no number of 0 or more")
    return found[1], float(weight)


def _row(line: str, number: int, attributes: list[_Attribute]) -> list[str | None]:
    fields: list[str] | None
    if line.startswith("{"):
        fields = _sparse(line, attributes)
    elif not _SPECIAL.search(line):
        fields = line.split(",")
    else:
        fields = _loose_fields(line)
        tokens = _tokens(line)
        is_quoted_well = not {"'", '"'} & set(tokens)
        if fields is None and not is_quoted_well:
            raise _fault(number, f"has a quote that is not closed: {line[:60]!r}")
        if is_quoted_well and len(tokens) == len(attributes):
            is_loose = fields is not None and len(fields) == len(attributes)
            fields = fields if is_loose and _has_percent_level(fields, attributes) else tokens
    if fields is None or len(fields) != len(attributes):
        raise _fault(number, f"does not fit the {len(attributes)} attributes: {line[:60]!r}")
    return [None if field in ("?", "") else _unquoted(field) for field in fields]


def _has_percent_level(fields: list[str] | None, attributes: list[_Attribute]) -> bool:
    """Whether the last value is a declared one such as 50%, and no comment."""
    return fields is not None and "%" in fields[-1] and fields[-1] in attributes[-1].levels


def _sparse(line: str, attributes: list[_Attribute]) -> list[str] | None:
    """A value that is left out is 0, or a nominal attribute's first."""
    tokens = _tokens(line)
    places, values = tokens[1:-1:2], tokens[2:-1:2]
    is_whole = tokens[-1] == "}" and len(places) == len(values)
    if not is_whole or not all(re.fullmatch("[0-9]{1,9}", place) for place in places):
        return None
    fields = dict(enumerate(map(_left_out, attributes)))
    fields.update(zip(map(int, places), values, strict=True))
    return list(fields.values())


def _left_out(attribute: _Attribute) -> str:
    if attribute.levels:
        return "'" + re.sub(r"(['\\])", r"\\\1", attribute.levels[0]) + "'"
    return "0" if attribute.kind == "numeric" else "?"  # No date or text is meant by a 0.


def _typed(values: pd.Series, attribute: _Attribute) -> pd.Series:
    if attribute.kind == "string":
        return values
    if attribute.kind == "nominal":
        undeclared = sorted(set(values.dropna()) - set(attribute.levels))
        return values.astype(pd.CategoricalDtype([*attribute.levels, *undeclared]))
    if attribute.kind == "date":
        return _dates(values, attribute)
    wrong = pd.to_numeric(values, errors="coerce").isna() & (values.str.lower() != "nan")
    wrong &= values.notna()
    if wrong.any():
        what = f"has {values[wrong].iloc[0][:40]!r}, which is no value of {attribute.name}"
        raise _fault(wrong.idxmax(), what)
    return values.astype(float)


def _dates(values: pd.Series, attribute: _Attribute) -> pd.Series:
    """They stay text if their format cannot be followed, or leaves the century to be guessed."""
    form = _strptime_form(attribute.form)
    if not form:  # Weka's default is ISO 8601, which is read as any text would be.
        return values
    local = values
    if form.endswith("%z"):
        local = values.str.replace(r"(Z|[-+]\d\d(:?\d\d)?)$", "", regex=True)
        form = form.removesuffix("%z")
    try:
        dates = pd.to_datetime(local, format=form)
    except (ValueError, re.error):
        return values
    if "%y" in form:
        return dates.dt.strftime("%d-%b-%y")
    return dates


def _strptime_form(java: str) -> str | None:
    pieces = []
    for piece in re.finditer(r"'([^']*)'|([A-Za-z])\2*|.", java):
        if piece[2] is None:
            literal = piece[0] if piece[1] is None else piece[1] or "'"
            pieces.append(literal.replace("%", "%%"))
            continue
        fits = [field for letters, field in _DATE_FIELDS.items() if re.fullmatch(letters, piece[0])]
        if not fits:
            return None
        pieces.append(fits[0])
    return "".join(pieces)
