"""Numbers as people write them. The decimal mark is read from the table, never assumed."""

import re
import unicodedata
from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd

from bayesmort.data.errors import InputError
from bayesmort.data.labels import quoted

DASHES = ("-", "--", "–", "—")

_SUPPRESSED = re.compile(r"suppressed|confidential|\[c\]|\*|[<≤]=? ?\d\d?", re.IGNORECASE)
_MISSING = {"", "…", ":", "?", "x", "[x]", "[z]", *DASHES}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "\\n"}
_MISSING |= {"not applicable", "not available", *("." * dots for dots in range(1, 8))}
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_SPACE_IN_NUMBER = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_OTHER = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{2,3}})*[{other}]\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}"
    )
    for mark, other in _OTHER.items()
}


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and (cell.strip().lower() in _MISSING or is_suppressed(cell))


def is_suppressed(cell: object) -> bool:
    return isinstance(cell, str) and bool(_SUPPRESSED.fullmatch(cell.strip()))


def suppression_warning(origin: str) -> str:
    return (
        f"Suppressed counts in {origin} are missing, not 0. It is the small counts that are "
        "suppressed, so the rates that remain at those ages are biased upwards. Choose older "
        "ages, wider age groups or a larger population."
    )


def is_number(cell: object) -> bool:
    """Whether the cell is a number with either decimal mark."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())
    return isinstance(cell, Real) and not isinstance(cell, bool)


def ungrouped(cell: object) -> object:
    """A whole number without the marks between its thousands. Any other cell stays as it is."""
    is_grouped = isinstance(cell, str) and _GROUPED.fullmatch(cell.strip())
    return re.sub(r"\D", "", str(cell)) if is_grouped else cell


def parse_numbers(
    cells: np.ndarray, place: Callable[[int, int], str], point_by_default: bool
) -> np.ndarray:
    """A (row, column) array of cells as floats, with NaN for a missing one.

    `point_by_default` settles 1.234 and 1,234 where nothing in the cells does.
    """
    if (plain := _plain_numbers(cells)) is not None:
        return plain
    if (plain := _plain_numbers(_with_marks_swapped(cells))) is not None:
        return plain
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    codes = codes.reshape(cells.shape)

    def where(code: int) -> str:
        row, column = np.argwhere(codes == code)[0]
        return f"{place(row, column)} has {quoted(distinct[code])}"

    values, texts = np.full(len(distinct), np.nan), {}
    for code, cell in enumerate(distinct):
        if is_missing(cell):
            continue
        if not is_number(cell):
            raise InputError(
                f"{where(code)}, which is not a number. Correct it, or leave it empty if missing."
            )
        if isinstance(cell, str):
            texts[code] = _bare(cell)
        else:
            values[code] = cell
    mark = _decimal_mark(texts, codes, where, point_by_default)
    for code, text in texts.items():
        values[code] = float(text.replace(_OTHER[mark], "").replace(mark, "."))
    return values[codes]


def _bare(text: str) -> str:
    if not text.isascii() and not re.search("[²³¹⁰-⁹]", text):  # a raised digit marks a footnote
        text = unicodedata.normalize("NFKC", text)
    return _SPACE_IN_NUMBER.sub("", text.strip().strip("'").rstrip("*† ")).replace("−", "-")


def _with_marks_swapped(cells: np.ndarray) -> np.ndarray:
    swap = str.maketrans(_OTHER)
    swapped = (c.translate(swap) if isinstance(c, str) and c != "." else c for c in cells.flat)
    return np.fromiter(swapped, object, cells.size).reshape(cells.shape)


def _plain_numbers(cells: np.ndarray) -> np.ndarray | None:
    """The quick way, for cells that Python reads as they are and that leave no doubt."""
    try:
        values = np.where((cells == ".") | (cells == ""), np.nan, cells).astype(float)
    except (TypeError, ValueError, OverflowError):
        return None
    doubtful = False
    for cell in cells.flat:
        if isinstance(cell, bool):
            return None
        if isinstance(cell, str) and "." in cell and cell != ".":
            if not _NUMBER[","].fullmatch(cell.strip()):
                return values
            doubtful = True
    return None if doubtful else values


def _decimal_mark(
    texts: dict[int, str], codes: np.ndarray, where: Callable[[int], str], point_by_default: bool
) -> str:
    marked = {code: text for code, text in texts.items() if "." in text or "," in text}
    proof = {}
    for mark, other in _OTHER.items():
        needing = (code for code, text in marked.items() if not _NUMBER[other].fullmatch(text))
        if (code := next(needing, None)) is not None:
            proof[mark] = code
    if len(proof) == 2:
        raise InputError(
            f"{where(proof['.'])}, but {where(proof[','])}. Use one decimal mark throughout."
        )
    if proof or not marked:
        return next(iter(proof), ".")
    # Whatever writes three decimals as 1.230 does not write 987 in the same column.
    whole = np.isin(codes, [c for c, text in texts.items() if c not in marked and text != "0"])
    padded = np.isin(codes, [code for code, text in marked.items() if text.endswith("0")])
    marks = {text[-4] for text in marked.values()}
    if len(marks) == 1 and (whole.any(axis=0) & padded.any(axis=0)).any():
        return _OTHER[marks.pop()]
    if point_by_default:
        return "."
    code, text = next(iter(marked.items()))
    raise InputError(
        f"{where(code)}, which is ambiguous: it could be {text.replace(text[-4], '')} or "
        f"{text.replace(',', '.')}. Save the table without thousands separators, and with a "
        "number of decimals other than three."
    )
