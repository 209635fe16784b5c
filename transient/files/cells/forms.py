"""The forms in which people write one cell: a number, a duration, a date, a time of day, or nothing."""

import re
import unicodedata

_UNIT_WORDS = {
    1e-9: "ns nsec nanosecond nanoseconds",
    1e-6: "us µs μs usec microsecond microseconds",
    1e-3: "ms msec msecs millisecond milliseconds",
    1: "s sec secs second seconds sek sekunden seconde secondes secondi seg segundos сек 秒",
    60: "m min mins minute minutes minuten minuti minutos mn мин 分",
    3600: "h hr hrs hour hours std stunde stunden heure heures hora horas ч 時間",
    86400: "d day days tag tage jour jours días",
    604800: "wk wks week weeks wochen semaines semanas",
}
_SECONDS = {word: float(seconds) for seconds, words in _UNIT_WORDS.items() for word in words.split()}
UNIT = "|".join(sorted(_SECONDS, key=len, reverse=True))
_UNEVEN = "months?|years?|yrs?|monate|jahre|mois"  # units with no fixed length
_MONTH_WORDS = (
    "jan jän,feb fév,mar mär mrz,apr avr,may mai,jun juin,jul juil,aug aoû,sep,oct okt,nov,dec dez déc"
)
MONTHS = {name: number for number, names in enumerate(_MONTH_WORDS.split(","), 1) for name in names.split()}


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TERM = re.compile(rf"(?i)(?:PT?|T)?([.,]?\d[\d.,'’ ]*?) ?({UNIT})(?=T?[^a-z]|$)\.?,? *(?:and +)?")
_CLOCK = re.compile(rf"(?i)\+?(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?({UNIT})?")

_MONTH = rf"(?P<name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})[^\W\d]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d(?![:\d]| ?[ap]\.?m))"
DATES = [
    re.compile(rf"(?i)(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +)?(?:{form})(?![\d:])")
    for form in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?=[T ]\d)",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}?",
        rf"(?P<first>\d\d?)(?:/|-(?=\d+-))(?P<second>\d\d?)(?:[-/]{_YEAR})?",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_MONTH}(?:,?[- /]?{_YEAR})?",
        rf"{_MONTH} (?P<day>\d\d?)(?:st|nd|rd|th)?(?:,? {_YEAR})?",
    )
]
_DAYTIME = (
    r"(?P<h#>\d{1,3})(?:[:h](?P<m#>\d\d)(?::(?P<s#>\d\d(?:[.,]\d+)?))?)? ?(?:(?P<half#>[ap])\.?m\.?|uhr|h)?"
)
TO = " ?(?:[-–—]|to|bis) ?"  # between the ends of a range
TIME = re.compile(
    r"(?i)(?:^|T|,? +(?:at )?)(?=.*(?:\d[:h]\d\d|[ap]\.?m))"
    + _DAYTIME.replace("#", "")
    + r"(?: ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<zone_h>[01]\d)(?::?(?P<zone_m>\d\d))?))??"
    + rf"(?:(?P<to>{TO}){_DAYTIME.replace('#', '2')})?"
)

_PLAIN = str.maketrans("\u00a0\u202f\u2009−．＋－：／（）", "   -.+-:/()", "\u200b\u200e\u200f\ufeff")
_EMPTY = r"n[./]?a\.?|<na>|nan|nat|null|none|\\N|#n/?[av]|[-–—]+"
MISSING = re.compile(_EMPTY, re.IGNORECASE)
_NO_VALUE = re.compile(
    rf"{_EMPTY}|[+-]?(nan|inf|infinity|∞)|nil|missing|unknown|error|true|false|tbd|#[\w/]+[!?]|[-–—?.*]+",
    re.IGNORECASE,
)
_MISTYPED = re.compile(
    r"[\dOolI.,]+|\D{1,15}\d*[.,]\d+\D{0,8}|(?i:about|approx\w*|around|ca|circa|over|under)\W*\d+\D{0,8}"
)

Span = tuple[int, int]


class FileError(ValueError):
    """A fault in a file. The caller adds the file's name."""


def tidy(cell: str) -> str:
    """Strip padding, invisible marks, and the guards with which spreadsheets keep a number as text."""
    if not cell.isascii():
        cell = re.sub(r"(?![0-9])\d", lambda digit: str(int(digit[0])), cell.translate(_PLAIN))
    cell = cell.strip()
    if cell.startswith(("'", '="')):
        return cell.removeprefix("=").strip("'\"")
    return cell


def key(name: str) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).lstrip("#").casefold().split())


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def terms(cell: str) -> tuple[list[tuple[Span, float]], re.Match[str] | None] | None:
    """A duration such as 2 min 30 s or 1 day, 0:02:30: where each number is and its unit, and then the clock."""
    found: list[tuple[Span, float]] = []
    at = int(cell.startswith("-"))
    while (term := _TERM.match(cell, at)) and is_number(term[1]):
        if found and unit_seconds(term[2]) >= found[-1][1]:
            return None
        found.append((term.span(1), unit_seconds(term[2])))
        at = term.end()
    clock = _CLOCK.fullmatch(cell, at)
    return (found, clock) if clock or (found and at == len(cell)) else None


def unit_seconds(word: str) -> float:
    """The length of the unit that `word` names, or 0."""
    return _SECONDS.get(word.lower(), 0)


def named_unit(title: str) -> float:
    """The seconds in the unit that a header names, as "wait (min)" and "wait_s" do, or 0."""
    return unit_seconds(named_word(title, UNIT))


def named_word(title: str, words: str = _UNEVEN) -> str:
    """Which of these words a header gives as its unit, or "". In "calls per day" and "last week" it is none."""
    title = key(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", title))
    if re.search(r"(?:^|[ _.])(?:per|of|by|this|last|next)[ _.]+[^\W_]+$", title):
        return ""
    found = re.search(rf"[(\[](?:in )?({words})\.?[)\]]$", title) or re.search(
        rf"(?:^(?=..)|(?<=\w\w)(?:[ _.]+|, ?| / ))({words})$", title
    )
    return found[1] if found else ""


def mentions_time(text: str) -> bool:
    """Whether a number with a unit of time stands anywhere in the text."""
    return bool(re.search(rf"(?i)\d ?({UNIT})\b|\d:\d\d", text))


def moment(cell: str) -> tuple[re.Match[str] | None, re.Match[str] | None] | None:
    """The date and the time of day, if the cell holds either or both and nothing else."""
    if len(cell) > 100:
        return None
    date = next(filter(None, (form.match(cell) for form in DATES)), None)
    time = TIME.fullmatch(cell, date.end() if date else 0)
    return (date, time) if time or (date and date.end() == len(cell)) else None


def kind(cell: str) -> str:
    """One of "number", "date", "time", "datetime", "span" and "text"."""
    if is_number(cell):
        return "number"
    if found := moment(cell):
        return "date" * bool(found[0]) + "time" * bool(found[1])
    return "span" if terms(cell) else "text"


def is_datum(cell: str) -> bool:
    """Whether the cell is a number, a duration, a date or a time of day."""
    return is_number(cell) or bool(re.search(r"\d", cell) and (moment(cell) or terms(cell)))


def is_value(cell: str) -> bool:
    """Whether the cell was probably meant as a number, even if mistyped or missing, and not as a name."""
    if _NO_VALUE.fullmatch(cell):
        return True
    if len(cell) > 1000 or not re.search(r"\d", cell):
        return False
    if re.match(r"\W*\d", cell):
        return len(re.findall(r"[^\W\d]{3,}", cell)) < 2 or bool(terms(cell.lstrip("~<>≈ ")))
    return bool(_MISTYPED.fullmatch(cell) or (cell.startswith(("PT", "P0")) and terms(cell)))
