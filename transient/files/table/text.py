"""From the bytes of a text file to its text and its delimiter."""

import codecs
import re

from transient.files.cells.forms import FileError, is_datum, is_number, terms, tidy

MOST_BYTES = 500_000_000
ONE_COLUMN = "\x1f"  # A delimiter that no file holds.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 850)),
    "mac_roman",
]


def decode(data: bytes, names: list[str], encoding: str | None) -> str:
    """The text, with plain line ends. Code pages agree on digits, so only `names` choose among them."""
    if data.startswith((b"\x1f\x8b", b"\x93NUMPY", b"PAR1", b"%PDF")):
        raise FileError("this is a binary file; save it as CSV text")
    encoding = encoding or next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data and 8 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must name a text encoding, such as 'cp1252', not {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise FileError(f"this is not {encoding} text ({error}); pass the right encoding=") from None
        name = next((name for name in names if not name.isascii()), "")
        texts = (data.decode(page, "replace") for page in ["utf-8", *_CODE_PAGES] if name)
        text = next((t for t in texts if name.casefold() in t.casefold()), data.decode("cp1252", "replace"))
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [text.index(control) for control in "\x00\x1f" if control in text]:
        line = text.count("\n", 0, min(controls)) + 1
        raise FileError(f"line {line}: this is not text; save the file as CSV, or pass its encoding=")
    return text


def _sample(text: str, skip: int) -> dict[int, str]:
    """By their numbers, the lines that are not blank, down to some way into the data."""
    lines = ((n, found[0]) for n, found in enumerate(re.finditer(r"(?m)^.*", text), 1) if found[0].strip())
    sample, left = {}, 2000
    for n, line in lines:
        sample[n] = re.sub(r'"[^"]*"', "q0", line[:10_000])
        if " " in line or not line.isascii():
            sample[n] = re.sub(r"[^\t;|,]+", _closed_up, sample[n])
        left -= n > skip and bool(re.search(r"\d", line))
        if not left:
            break
    return sample


def _closed_up(found: re.Match[str]) -> str:
    """A cell such as 2 min 30 s or 1 March 2024 without its spaces, which part no columns."""
    cell = tidy(found[0])
    if " " not in cell or is_number(cell) or not is_datum(cell):
        return found[0]
    return cell[slice(*parts[0][0][0])] if (parts := terms(cell)) and parts[0] else "0:00"


def find_delimiter(text: str, column: str | int | None, decimal: str | None, skip: int) -> str:
    """The delimiter that most lines of data hold."""
    lines = _sample(text, skip)
    body = {n: line for n, line in lines.items() if n > skip and re.search(r"\d", line)}
    cells = {n: re.split(r"[\t;|,]", line) for n, line in body.items()}
    starts = (n for holds in (is_number, is_datum) for n in body if any(holds(tidy(x)) for x in cells[n]))
    first = next(starts, min(body, default=0))
    heading = next((lines[n].strip() for n in reversed(lines) if n < first), None)
    body = {n: line for n, line in body.items() if n >= first}
    for mark in "\t;|":
        inside = [mark in (line.strip() if mark == "\t" else line) for line in body.values()]
        if 2 * sum(inside) > len(body) or (
            heading and mark in heading and any(mark in x for x in body.values())
        ):
            return mark
    body = {n: line.strip() for n, line in body.items()}
    several = 2 * sum(" " in line for line in body.values()) > len(body)
    singles = {n: line for n, line in body.items() if is_number(tidy(line)) and not line.endswith(",")}
    if 2 * len(singles) > len(body):
        return _one_column_or_two(singles, heading, column, decimal)
    if not any("," in line for line in body.values()):
        return " " if several else "," if heading and "," in heading and '"' in text else ONE_COLUMN
    if several and all(
        re.fullmatch(r"[^,]* +\d+(,\d+)?|(\d+(,\d+)? +)+[^,]*(,\d+)?", x) for x in body.values()
    ):
        if decimal == ",":
            return " "
        if not (heading and "," in heading):
            raise FileError(
                f"line {first}: {body[first]!r:.60} is ambiguous; pass delimiter=',' if commas separate the "
                "columns, or decimal=',' if spaces do"
            )
    return ","


def _one_column_or_two(
    lines: dict[int, str], heading: str | None, column: str | int | None, decimal: str | None
) -> str:
    """Decide whether lines such as 1,5 or 1 234 hold one number or two."""
    mark = "," if any("," in line for line in lines.values()) else " "
    marked = [n for n, line in lines.items() if mark in line]
    named = isinstance(column, str) and heading is not None
    if named and tidy(str(heading)).lstrip("# ").casefold() == tidy(str(column)).casefold():
        return ONE_COLUMN
    divided = heading is not None and mark in heading.lstrip("# ")
    if not marked:
        return "," if heading and "," in heading and column not in (None, 0) else ONE_COLUMN
    if decimal == "," and mark == ",":
        return ONE_COLUMN
    if column not in (None, 0):
        return ONE_COLUMN if named and not divided else mark
    if mark == "," and divided and ", " not in str(heading):
        return mark
    uneven = len(marked) < len(lines) or any(re.search(r",0\d", lines[n]) for n in marked)
    headed = heading is not None and not divided
    if (uneven or headed) if column is None else (uneven and headed):
        return ONE_COLUMN
    line = lines[marked[0]]
    one = "decimal=','" if re.fullmatch(r"[^,]*,[^,.]*", line) else "delimiter=';'"
    raise FileError(
        f"line {marked[0]}: {line!r} is ambiguous; pass {one} if it is one number, "
        f"or delimiter={mark!r} and a column if it is a row of several"
    )
