"""A sheet of a workbook as delimited text, so that it is read as its CSV export would be."""

import datetime
import io
import re
import zipfile
from typing import Any

from transient.files.cells.forms import FileError, is_datum, key, tidy
from transient.files.table.grid import MOST_CELLS
from transient.files.table.text import MOST_BYTES

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
DELIMITER = "\x1f"

_DAY_ZERO = datetime.datetime(1899, 12, 31)  # A time of 24 hours or more comes as a date soon after it.


def _text(value: Any) -> str:
    """The value in a form that leaves no doubt."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 might mean 1234.
    if isinstance(value, datetime.date) and value.year <= 1900:
        value = datetime.datetime.fromisoformat(value.isoformat()) - _DAY_ZERO
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(abs(value), datetime.timedelta(hours=1))
        return f"{'-' * (value.days < 0)}{hours}{str(rest)[1:]}"
    return re.sub(r"[\n\r\x1f]", " ", str(value))


def _sheet_text(sheet: Any) -> str:
    height, width = (last + 1 for last in sheet.end or (0, 0))
    if height * width > MOST_CELLS:
        raise FileError(
            f"the sheet {sheet.name!r} has {height * width:,} cells, past the limit of {MOST_CELLS:,}; "
            "keep a part of it"
        )
    return "\n".join(DELIMITER.join(map(_text, row)) for row in sheet.to_python(skip_empty_area=False))


def _choose(book: Any, visible: list[str], sheet: str | int | None, names: list[str]) -> str:
    """The text of the sheet that is asked for, or of the only one that can be meant."""
    offer = f"choose one with sheet=, by name ({', '.join(map(repr, visible)):.200}) or by position from 0"
    if sheet is not None:
        found = [name for j, name in enumerate(book.sheet_names) if sheet in (j, name)]
        found = found or [name for name in book.sheet_names if key(name) == key(str(sheet))]
        if not found:
            raise FileError(f"there is no sheet {sheet!r}; {offer}")
        return _sheet_text(book.get_sheet_by_name(found[0]))
    texts = [_sheet_text(book.get_sheet_by_name(name)) for name in visible]
    heads = {j: re.split("[\n\x1f]+", text[:100_000]) for j, text in enumerate(texts)}
    heads = {j: cells for j, cells in heads.items() if any(is_datum(tidy(cell)) for cell in cells)}
    fitting = [j for j, cells in heads.items() if set(map(key, names)) <= set(map(key, cells))] or list(heads)
    if len(fitting) > 1:
        raise FileError(f"{len(fitting)} sheets hold data; {offer}")
    return texts[fitting[0]] if fitting else ""


def read(data: bytes, sheet: str | int | None, names: list[str]) -> str:
    """The text of a sheet. Unless `sheet` is given, it must be the only one with data in columns so named."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise ImportError(
            "reading a workbook needs python-calamine; install it with: pip install python-calamine",
            name="python_calamine",
        ) from None
    try:
        if data.startswith(b"PK"):
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if size > MOST_BYTES:
                raise FileError(
                    f"it unpacks to {size:,} bytes, past the limit of {MOST_BYTES:,}; keep a part of it"
                )
        book = calamine.load_workbook(io.BytesIO(data))
        shown = (calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet)
        visible = [one.name for one in book.sheets_metadata if (one.visible, one.typ) == shown]
        return _choose(book, visible, sheet, names)
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise FileError(f"it cannot be opened as a workbook ({error}); save it as CSV text") from None
