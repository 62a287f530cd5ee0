"""A small copy of Matplotlib's font. Embedding the whole one takes longer than drawing a figure."""

import io
import logging
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager

from fairgym.store.folder import write_atomically

WHOLE = "DejaVu Sans"
SMALL = "fairgym Sans"
_LETTERS = [*range(0x20, 0x7F), *map(ord, "λε−×±…")]  # printable ASCII, and our few others
# Ids in a font's table of names: its family, unique, full and typographic family names.
_NAME_IDS = (1, 3, 4, 16)
_POSTSCRIPT_NAME_ID = 6  # This name may have no spaces.


@cache
def font_families() -> list[str]:
    """The small font, then the whole one for other letters; or the user's chosen font."""
    chosen = list(matplotlib.rcParamsOrig["font.family"])
    if chosen != ["sans-serif"] or matplotlib.rcParamsOrig["font.sans-serif"][0] != WHOLE:
        return chosen
    path = Path(matplotlib.get_cachedir()) / f"fairgym-sans-1-{matplotlib.__version__}.ttf"
    try:
        if not path.exists():
            write_atomically(path, _small_font())
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError):
        return chosen
    return [SMALL, WHOLE]


def _small_font() -> bytes:
    from fontTools import subset

    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)
    options = subset.Options(
        layout_features=[], legacy_kern=True, name_IDs=["*"], notdef_outline=True
    )
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    whole_font = Path(font_manager.findfont(WHOLE)).read_bytes()
    font = subset.load_font(io.BytesIO(whole_font), options)
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_LETTERS)
    subsetter.subset(font)
    for record in font["name"].names:  # Its licence asks that a changed copy be renamed.
        if record.nameID in _NAME_IDS:
            record.string = SMALL
        elif record.nameID == _POSTSCRIPT_NAME_ID:
            record.string = SMALL.replace(" ", "")
    content = io.BytesIO()
    font.save(content)
    return content.getvalue()
