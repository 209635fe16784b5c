import ast
import re
import warnings

import pytest

from transient.laws import Empirical


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Writes text or bytes, and gives the path. Rows of values, or a dict of sheets of them, make a workbook."""
    folder = tmp_path_factory.mktemp("files")

    def saved(content):
        if isinstance(content, str | bytes):
            (path := folder / "times.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            return path
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in (content if isinstance(content, dict) else {"Sheet1": content}).items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path := folder / "times.xlsx")
        return path

    return saved


@pytest.fixture(scope="module")
def read(saved):
    """Reads durations, and takes a warning for an error."""

    def read(content, column=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            return Empirical.from_file(saved(content), column, **options)

    return read


@pytest.fixture(scope="session")
def advice():
    """Each KEYWORD=VALUE that a message proposes."""
    pattern = r"(\w+)=('[^']+'|True|False|\d+|\(\d+, \d+\))"
    return lambda message: [
        {name: ast.literal_eval(value)} for name, value in re.findall(pattern, str(message))
    ]
