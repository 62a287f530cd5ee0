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
    lines = _numbered_lines(text)
    attributes = list(_header(lines))  # This leaves `lines` at the first row of data.
    rows = {}
    weights = []
    for number, line in lines:
        values, weight = _without_weight(line, number)
        rows[number] = _row(values, number, attributes)
        weights.append(weight)
    cells = pd.DataFrame(
        list(rows.values()), index=list(rows), columns=range(len(attributes)), dtype=object
    )
    columns = [_typed(cells[place], attribute) for place, attribute in enumerate(attributes)]
    names = [attribute.name for attribute in attributes]
    has_weights = any(weight != 1 for weight in weights)
    return Arff(
        table=pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1),
        weights=np.array(weights) if has_weights else None,
        warnings=list(_about_undeclared(attributes, columns)),
    )


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, each with its number in the file."""
    for number, padded in enumerate(text.split("\n"), 1):
        line = padded.strip()
        if line and not line.startswith("%"):
            yield number, line


def _about_undeclared(attributes: list[_Attribute], columns: list[pd.Series]) -> Iterator[str]:
    for attribute, column in zip(attributes, columns, strict=True):
        undeclared = column.cat.categories[len(attribute.levels) :] if attribute.levels else []
        if len(undeclared):
            yield (
                f"The file declares {attribute.name} as {listing(attribute.levels, 8)}, but it "
                f"also has {listing(undeclared, 8)}. Those are read as further categories."
            )


def _fault(line: int, what: str) -> InputError:
    return InputError(f"cannot read the ARFF file: line {line} {what}")


def _header(lines: Iterator[tuple[int, str]]) -> Iterator[_Attribute]:
    for number, line in lines:
        if line.lower().startswith("@data"):
            return
        if line.lower().startswith("@relation"):
            continue
        match = _ATTRIBUTE.match(line)
        if not match:
            raise _fault(number, f"is no @attribute with a name and a type: {line[:60]!r}")
        name, kind, rest = match.groups()
        yield _attribute(name=_unquoted(name), kind=kind.lower(), rest=rest, number=number)
    raise InputError("cannot read the ARFF file: it has no @data line")


def _attribute(name: str, kind: str, rest: str, number: int) -> _Attribute:
    if kind == "{":
        inside = re.match(rf"((?:{_QUOTED}|[^}}])*)\}}", rest)
        if inside is None:
            raise _fault(number, f"does not close the list of {name}'s values")
        listed = inside[1]
        values = _loose_fields(listed) if "," in listed else None
        levels = map(_unquoted, values or _tokens(listed))
        return _Attribute(name, "nominal", levels=list(dict.fromkeys(levels)))
    if kind == "date":
        stated = [token for token in _tokens(rest) if token != "{"]
        return _Attribute(name, kind, levels=[], form=_unquoted(stated[0]) if stated else "")
    if kind not in (*_NUMERIC, "string"):
        raise _fault(number, f"has the type {kind!r}, which is not a column of a table")
    return _Attribute(name, "string" if kind == "string" else "numeric", levels=[])


def _unquoted(value: str) -> str:
    if value[:1] not in ("'", '"') or not re.fullmatch(_QUOTED, value):
        return value
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), value[1:-1])


def _tokens(line: str) -> list[str]:
    """A line's values and braces, as Weka splits it, without any comment."""
    return [token for token in _WEKA_TOKEN.findall(line) if not token.startswith("%")]


def _loose_fields(line: str) -> list[str] | None:
    """A line split at commas alone. None if a quote is not closed, or has text after it."""
    fields = []
    start = 0
    while match := _LOOSE_FIELD.match(line, start):
        fields.append(match[1].strip())
        if not match[2]:
            return fields
        start = match.end()
    return None


def _without_weight(line: str, number: int) -> tuple[str, float]:
    match = _WEIGHT.fullmatch(line) if "}" in line else None
    if match is None or not match[1] or _tokens(line)[-1] != "}":
        return line, 1.0
    weight = pd.to_numeric(match[2], errors="coerce")
    if not 0 <= weight < np.inf:
        raise _fault(number, f"has the weight {match[2]}, which is no number of 0 or more")
    return match[1], float(weight)


def _row(line: str, number: int, attributes: list[_Attribute]) -> list[str | None]:
    """A line's values, with None for a missing one."""
    fields: list[str] | None
    if line.startswith("{"):
        fields = _sparse(line, attributes)
    elif not _SPECIAL.search(line):
        fields = line.split(",")
    else:
        fields = _dense(line, number, attributes)
    if fields is None or len(fields) != len(attributes):
        raise _fault(number, f"does not fit the {len(attributes)} attributes: {line[:60]!r}")
    return [None if field in ("?", "") else _unquoted(field) for field in fields]


def _dense(line: str, number: int, attributes: list[_Attribute]) -> list[str] | None:
    """A line split as Weka would, if that fits the attributes; or else at commas alone."""
    fields = _loose_fields(line)
    tokens = _tokens(line)
    has_open_quote = "'" in tokens or '"' in tokens
    if fields is None and has_open_quote:
        raise _fault(number, f"has a quote that is not closed: {line[:60]!r}")
    if has_open_quote or len(tokens) != len(attributes):
        return fields
    if fields is not None and _ends_in_percent_level(fields, attributes):
        return fields
    return tokens


def _ends_in_percent_level(fields: list[str], attributes: list[_Attribute]) -> bool:
    """Whether the fields fit, and the last is a declared value such as 50%, and no comment."""
    last = fields[-1]
    return len(fields) == len(attributes) and "%" in last and last in attributes[-1].levels


def _sparse(line: str, attributes: list[_Attribute]) -> list[str] | None:
    """The fields of a line such as {0 1.5, 3 yes}; None if it is not of that form."""
    tokens = _tokens(line)
    places = tokens[1:-1:2]
    values = tokens[2:-1:2]
    is_whole = tokens[-1] == "}" and len(places) == len(values)
    if not is_whole or not all(re.fullmatch("[0-9]{1,9}", place) for place in places):
        return None
    fields = dict(enumerate(map(_left_out, attributes)))
    fields.update(zip(map(int, places), values, strict=True))
    return list(fields.values())


def _left_out(attribute: _Attribute) -> str:
    """The field for a value that a sparse line leaves out: 0, or a nominal attribute's first."""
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
    """The values as dates.

    They stay text if their format cannot be followed, or leaves the century to be guessed.
    """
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
    """Java's date format as strptime's; None if it has a field that strptime lacks."""
    pieces = []
    for match in re.finditer(r"'([^']*)'|([A-Za-z])\2*|.", java):
        piece = match[0]
        quoted, letter = match.groups()
        if letter is not None:
            fits = [code for letters, code in _DATE_FIELDS.items() if re.fullmatch(letters, piece)]
            if not fits:
                return None
            pieces.append(fits[0])
        elif quoted is not None:
            literal = quoted or "'"  # Two quotes in a row stand for one.
            pieces.append(literal.replace("%", "%%"))
        else:
            pieces.append(piece.replace("%", "%%"))
    return "".join(pieces)
