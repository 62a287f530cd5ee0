"""From a file's bytes to text: unpacking, and finding the encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import pyarrow as pa

from fairgym.core.checks import InputError, listing

MAX_BYTES = 2_000_000_000
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1b-\x1f]")
_BINARY = (
    "the file is not text, but binary of an unknown kind. fairgym reads delimited text, ARFF, "
    "workbooks, Parquet, Stata, SPSS and SAS."
)
_PIECE = 1 << 22  # bytes or characters that are read at once
_FOLDER_OR_HIDDEN = re.compile(r"/$|(^|/)[._]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
} | {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_DAMAGE = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gbk", "cp949", "cp950"]
_OLDER_PAGES = ["mac_roman", "cp850"]
# Western text: a few accented letters among plain ones, and symbols apart from letters.
_ACCENTED = "À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœŠšŽž"
_WESTERN = re.compile(
    rf"(?:[\0-\x7f]|[{_ACCENTED}]{{1,3}}(?![{_ACCENTED}])|[\xa0’‘“”„–—…«»°ºª´·®™µ¿¡]"
    rf"|(?<![A-Za-z{_ACCENTED}])[€£¥§©±×½¼¾](?![A-Za-z{_ACCENTED}])|(?<=m)[²³])*"
)


def check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_BYTES / 1e9:g} GB. Keep only the columns "
            "that you need, or take a sample of the rows."
        )


def unpacked(path: Path, start: bytes) -> bytes:
    """The file's content, decompressed if its first bytes say so."""
    opener = next((opener for mark, opener in _UNPACKERS.items() if start.startswith(mark)), None)
    try:
        if start.startswith(b"PK\3\4"):
            return _only_file_in_zip(path)
        if opener is None:
            return path.read_bytes()
        # Measured first, so that a file past the limit is refused without being held.
        with opener(path) as file:
            size = 0
            while piece := file.read(_PIECE):
                size += len(piece)
                check_size(path, size)
        with opener(path) as file:
            return bytes(file.read())
    except _DAMAGE as error:
        raise InputError(f"cannot unpack {path}, which may be damaged: {error}") from None


def _only_file_in_zip(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        files = [file for file in archive.infolist() if not _FOLDER_OR_HIDDEN.search(file.filename)]
        if len(files) != 1:
            names = listing(file.filename for file in files) or "nothing"
            raise InputError(f"{path} must hold one table, but holds {names}")
        check_size(path, files[0].file_size)
        return archive.read(files[0])


def as_text(content: bytes, encoding: str) -> IO[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)


def find_encoding(content: bytes, stated: str | None) -> tuple[str, str | None]:
    """The encoding, and a warning if it had to be inferred."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if marked is None and stated is None:
        marked = _unmarked_utf16(head)
    encoding = marked or stated or "utf-8"
    try:
        if len(_CONTROL.findall(head.decode(encoding, "ignore"))) > 2 + len(head) / 50:
            raise InputError(_BINARY)
        _check_decodes(content, encoding)
        return encoding, None
    except LookupError:
        raise InputError(f"unknown encoding {stated!r}; try utf-8, cp1252 or cp1251") from None
    except UnicodeError:
        if marked or stated:
            raise InputError(
                f"the file is not valid {encoding}{_where(content, encoding)}"
            ) from None
    if b"\0" in head:
        raise InputError(_BINARY)
    return _code_page(content)


def _unmarked_utf16(head: bytes) -> str | None:
    """UTF-16 has a zero in nearly every second byte, and in almost none between."""
    zeros = {"utf-16-le": head[1::2].count(0), "utf-16-be": head[::2].count(0)}
    if min(zeros.values()) > len(head) / 100:
        return None
    return next((name for name, count in zeros.items() if count > len(head) / 4), None)


def _check_decodes(content: bytes, encoding: str) -> None:
    """Raise UnicodeError if it does not. It goes a piece at a time, so as not to hold the text."""
    if encoding == "utf-8" and content.isascii():
        return
    with as_text(content, encoding) as text:
        while text.read(_PIECE):
            pass


def _where(content: bytes, encoding: str) -> str:
    """The place where decoding fails, as in " at line 7"; empty if it does not fail."""
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, "replace")
        return f" at line {len((before + '.').splitlines())}"
    return ""


def _code_page(content: bytes) -> tuple[str, str]:
    """The encoding of text that is not UTF-8, and a warning that it was inferred."""
    cells = _cells_beyond_ascii(content)
    where = _where(content, "utf-8")
    if any(map(_is_utf8_word, cells)):
        raise InputError(
            f"the file mixes UTF-8 with another encoding{where}. Retype that line's accented "
            "letters, and save the file as UTF-8."
        )
    sample = b"\n".join(cells)
    page = "cp1252" if _looks_western(sample) else _likeliest_page(sample, where)
    encoding, _ = find_encoding(content, page)
    warning = (
        f"The file is not UTF-8, so it was read as {page}, giving "
        f"{_excerpt(sample.decode(page, 'replace'))}. If that looks wrong, pass --encoding."
    )
    return encoding, warning


def _cells_beyond_ascii(content: bytes) -> list[bytes]:
    """The first 2,000 or so distinct cells that are not plain ASCII."""
    distinct: dict[bytes, None] = {}
    for line in io.BytesIO(content.replace(b"\r", b"\n")):
        if line.isascii():
            continue
        cells = re.split(rb'[,;\t"\n]', line)
        distinct |= dict.fromkeys(cell for cell in cells if not cell.isascii())
        if len(distinct) > 2000:
            break
    return list(distinct)


def _looks_western(sample: bytes) -> bool:
    text = sample.decode("cp1252", "replace")
    plain_letters = sum(char.isascii() and char.isalpha() for char in text)
    accents = len(re.findall(f"[{_ACCENTED}]", text))
    return _WESTERN.fullmatch(text) is not None and plain_letters >= accents


def _likeliest_page(sample: bytes, where: str) -> str:
    """The code page that plainly reads it best. If none does, the error shows how each reads."""
    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES))
    likely = [match for match in matches if match.coherence >= 0.5 and match.chaos < 0.05]
    if likely and not any(other.coherence > likely[0].coherence - 0.1 for other in likely[1:]):
        return likely[0].encoding
    pages = [*(match.encoding for match in matches), "cp1252", *_CODE_PAGES, *_OLDER_PAGES]
    readings: dict[str, str] = {}
    for page in pages:
        reading = sample.decode(page, "replace")
        if "\ufffd" not in reading:
            readings.setdefault(reading, f"{page} gives {_excerpt(reading)}")
    raise InputError(
        f"the file is not UTF-8{where}, and its code page is unclear. Pass the --encoding "
        f"that reads right:\n  " + "\n  ".join(readings.values())
    )


def _excerpt(reading: str) -> str:
    return ", ".join(repr(cell[:30]) for cell in reading.split("\n")[:3])


def _is_utf8_word(cell: bytes) -> bool:
    """Whether UTF-8 reads a Latin accent beside a plain letter: code pages do so only by chance."""
    text = cell.decode("utf-8", "replace")
    return re.search("[A-Za-z][À-ÿ]|[À-ÿ][A-Za-z]", text) is not None
