"""Streams a delimited text file, plain or gzipped, as columns of text."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import polars as pl

from fxmon.errors import InputError

NO_VALUE = ["", "NA", "N/A", "#N/A", "ND", "NULL", "NONE", "-", "."]

_CHUNK_CHARACTERS = 1 << 22
_LONGEST_LINE = 16_384
_SEPARATOR = "\x1f"


class Table:
    """The first line that is not blank is the header; its commonest of comma, semicolon and tab separates.

    Chunks have a column for each header cell, named by `column`, and `line`, `ragged` and `oversized`.
    A bad line spoils only itself: a quoted field does not go on to the next line.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as text:
            self._skipped, line = 0, ""
            while not line.strip(" \t\n,;"):
                if not (line := text.readline(_LONGEST_LINE)):
                    raise InputError(f"{path}: the file is empty")
                self._skipped += 1
        if not line.replace("\t", "").strip().isprintable():
            raise InputError(f"{path}: this is not CSV text, plain or gzipped")
        self._delimiter = max(",;\t", key=line.count)
        self.header = [cell.strip() for cell in self._split(line)]

    @property
    def header_line(self) -> str:
        """Where the header is, as errors say it."""
        return f"{self.path} line {self._skipped}"

    def find(self, *names: str) -> str | None:
        """The column whose header, in any case, is the first of `names` to be present."""
        cells = [cell.lower() for cell in self.header]
        name = next((name for name in names if name in cells), None)
        if name and cells.count(name) > 1:
            raise InputError(f"{self.header_line}: there are two columns named {name}")
        return column(cells.index(name)) if name else None

    def chunks(self) -> Iterator[pl.DataFrame]:
        with self._open() as text:
            for _ in range(self._skipped):
                text.readline(_LONGEST_LINE)
            first = self._skipped + 1
            while block := text.read(_CHUNK_CHARACTERS) + text.readline():
                lines = block.removesuffix("\n").split("\n")
                if (chunk := self._frame(lines, first, quoted='"' in block)).height:
                    yield chunk
                first += len(lines)

    def _frame(self, lines: list[str], first: int, *, quoted: bool) -> pl.DataFrame:
        delimiter = self._delimiter
        if quoted:
            lines, delimiter = [_SEPARATOR.join(self._split(line)) for line in lines], _SEPARATOR
        width = len(self.header)
        text, cells = pl.col("text"), pl.col("cells")
        return (
            pl.LazyFrame({"text": lines}, schema={"text": pl.String})
            .with_row_index("line", first)
            .filter(text.str.strip_chars(f" \t{delimiter}") != "")
            .with_columns(cells=text.str.strip_chars_end(f" {delimiter}").str.split(delimiter))
            .select(
                "line",
                *(
                    cells.list.get(i, null_on_oob=True).str.strip_chars().fill_null("").alias(column(i))
                    for i in range(width)
                ),
                ragged=cells.list.len() > width,
                oversized=text.str.len_bytes() > _LONGEST_LINE,
            )
            .collect()
        )

    def _split(self, line: str) -> list[str]:
        return next(csv.reader([line[: _LONGEST_LINE + 100]], delimiter=self._delimiter, skipinitialspace=True), [])

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            with self.path.open("rb") as file:
                if not file.seekable():
                    raise InputError(f"{self.path}: expected a file, which can be read twice, not a pipe")
                raw = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
                start = raw.read(2)
                raw.seek(0)
                encoding = "utf-16" if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
                yield io.TextIOWrapper(raw, encoding=encoding, errors="replace")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.path}: the gzip data is damaged or cut short ({error})") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


def column(index: int) -> str:
    return f"cell {index}"


def number(text: str | pl.Expr) -> pl.Expr:
    """A column as floats, with a decimal point or comma; null where it is not a number."""
    cells = pl.col(text) if isinstance(text, str) else text
    return cells.str.replace_many([",", "\N{MINUS SIGN}"], [".", "-"]).cast(pl.Float64, strict=False)
