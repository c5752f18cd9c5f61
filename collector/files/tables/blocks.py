"""A CSV file, a workbook or a Parquet file, as blocks of text columns."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, parquet
from pyarrow import csv as arrow_csv

from collector.files.envelopes import unwrap
from collector.files.reading import why_not_opened
from collector.model import limits
from collector.model.errors import Unreadable, one_line, quoted
from collector.parsing import tables, workbooks, zips
from collector.parsing.text import NOT_TEXT, encoding_of

_HEAD_BYTES = 2**20
_BLOCK_CHARACTERS = 4 * 2**20
_BLOCK_CELLS = 500_000
_DATE = re.compile(r"[0-9]{1,4}[/.-][0-9]{1,2}[/.-][0-9]{2,4}")

IsHeader: TypeAlias = Callable[[list[str]], bool]


class Block(NamedTuple):
    columns: dict[int, pa.Array]
    """The text of the cells, by the place of their column."""
    lines: NDArray[np.int64]
    """The number of each row, as an editor shows it."""
    done: float
    """The share of the file that has been read."""
    open_cell: int | None = None
    """The place of the cell that ends the file, if no line break follows it."""


class TableFile:
    """Each method raises Unreadable."""

    header: list[str]
    separator: str

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        raise NotImplementedError


def is_zip(path: Path) -> bool:
    return _magic(path).startswith(zips.SIGNATURES)


def open_table(path: Path, is_header: IsHeader | None) -> TableFile | None:
    """The table under the first row that `is_header`, or with none, under the likeliest row."""
    magic = _magic(path)
    with _explained(path):
        if magic == b"PAR1":
            stored = _Parquet(path)
            return stored if is_header is None or is_header(stored.header) else None
        if magic == workbooks.OLD_WORKBOOK:
            raise Unreadable(workbooks.NOT_XLSX)
        texts: dict[str, Callable[[], IO[bytes]]] = {path.name: lambda: path.open("rb")}
        if magic.startswith(zips.SIGNATURES):
            with path.open("rb") as file:
                members = unwrap(path.name, file.read(limits.FILE_BYTES + 1), ())
            texts = {m.name: _opener(m.body) for m in members if encoding_of(m.body[:4096])}
        found = {
            name: t for name, opener in texts.items() if (t := _Csv(path, opener)).find(is_header)
        }
    if len(found) > 1 and is_header:
        first, second, *_ = map(quoted, found)
        raise Unreadable(f"both {first} and {second} hold such a table: keep one")
    return next(iter(found.values()), None)


def _opener(body: bytes) -> Callable[[], IO[bytes]]:
    return lambda: io.BytesIO(body)


def _magic(path: Path) -> bytes:
    with _explained(path):
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise Unreadable("a table is read twice, so it cannot come through a pipe: save it")
        with path.open("rb") as file:
            return file.read(4)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise Unreadable(f"its gzip is incomplete or fails its CRC: {zips.CUT_SHORT}") from None
    except (pa.ArrowException, csv.Error) as error:
        raise Unreadable(f"it cannot be read as a table: {one_line(error, 200)}") from None
    except OSError as error:
        raise Unreadable(why_not_opened(path, error) if error.errno else one_line(error)) from None


class _Parquet(TableFile):
    separator = ","

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, parquet.ParquetFile(path, pre_buffer=False)
        self.header = self._file.schema_arrow.names

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        names, read = [self.header[place] for place in places], 0
        with _explained(self._path):
            for batch in self._file.iter_batches(1 + _BLOCK_CELLS // len(names), columns=names):
                lines = np.arange(read + 1, (read := read + batch.num_rows) + 1)
                columns = {place: _as_text(batch[self.header[place]]) for place in places}
                yield Block(columns, lines, read / self._file.metadata.num_rows)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        in_utc = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = compute.binary_join_element_wise(in_utc, "Z", "")
    return column.cast(pa.string()).fill_null("")


class _Csv(TableFile):
    def __init__(self, path: Path, opener: Callable[[], IO[bytes]]) -> None:
        self._path, self._opener, self._titles = path, opener, 0
        with self._opened() as (_, data):
            head = data.read(_HEAD_BYTES)
        # Cut at a line break, which in UTF-16 takes two bytes.
        whole_lines = head[: head.rfind(b"\n") // 2 * 2] if len(head) == _HEAD_BYTES else head
        if not (encoding := encoding_of(whole_lines or head)):
            raise Unreadable(NOT_TEXT)
        self._encoding, self._head = encoding, head.decode(encoding, errors="replace")

    def find(self, is_header: IsHeader | None) -> bool:
        table = tables.table_in(self._head, is_header or self._likeliest_header().__eq__)
        if table:
            self.header, self.separator, self._titles = table.header, table.separator, table.line
        return table is not None

    def _likeliest_header(self) -> list[str]:
        """The widest row that has no date, among those above a row that has one."""
        lines = self._head[: 2**16].splitlines()[:200]
        rows = [max((tables.split(line, s) for s in tables.SEPARATORS), key=len) for line in lines]
        last_dated = max((at for at, line in enumerate(lines) if _DATE.search(line)), default=1)
        undated = [row for row in rows[:last_dated] if not _DATE.search(" ".join(row))]
        header = max(undated, key=lambda row: sum(map(bool, row)), default=[])
        return header if len(header) > 1 else ["\0"]

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with self._opener() as raw:
            is_gzip = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            yield raw, gzip.GzipFile(fileobj=raw) if is_gzip else raw  # type: ignore[misc]

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        with _explained(self._path), self._opened() as (raw, data):
            size, line = raw.seek(0, io.SEEK_END), self._titles + 1
            raw.seek(0)
            stream = io.TextIOWrapper(data, self._encoding, errors="replace")
            list(islice(stream, self._titles))
            while text := _whole_rows(stream, line):
                block = self._regular(text, places, line) or self._ragged(text, places, line)
                line += text.count("\n")
                last_row = tables.split(text[text.rfind("\n") + 1 :], self.separator)
                open_cell = len(last_row) - 1 if last_row else None
                yield block._replace(done=raw.tell() / size, open_cell=open_cell)

    def _regular(self, text: str, places: Sequence[int], line: int) -> Block | None:
        """None unless each line is one row with a cell for each heading."""
        names = [str(place) for place in range(len(self.header))]
        wanted = [names[place] for place in places]
        data = text.encode()
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != text.count("\n", 0, -1) + 1:
            return None
        columns = {place: table[names[place]].combine_chunks() for place in places}
        return Block(columns, np.arange(line, line + table.num_rows), 0)

    def _ragged(self, text: str, places: Sequence[int], line: int) -> Block:
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        rows, lines, width = [], [], len(self.header)
        for row in reader:
            lines.append(line + reader.line_num - 1)
            if any(map(str.strip, row[width:])):
                raise Unreadable(
                    f"line {lines[-1]} has more cells than the header. If its numbers have "
                    "decimal commas, save it with semicolons"
                )
            rows.append(row + [""] * (width - len(row)))
        columns = {place: pa.array([row[place] for row in rows], pa.string()) for place in places}
        return Block(columns, np.array(lines), 0)


def _whole_rows(stream: IO[str], line: int) -> str:
    """The next block of text. It ends with a line break that is in no cell, or with the file."""
    text = stream.read(_BLOCK_CHARACTERS) + stream.readline(_HEAD_BYTES)
    limit, is_in_cell = len(text) + _HEAD_BYTES, text.count('"') % 2
    parts, size = [text], len(text)
    while is_in_cell and size < limit and (more := stream.readline(_HEAD_BYTES)):
        parts.append(more)
        size, is_in_cell = size + len(more), (is_in_cell + more.count('"')) % 2
    text = "".join(parts)
    if not text.endswith("\n") and stream.read(1):
        raise Unreadable(f"after line {line}, it has a line of more than 1 MiB")
    return text
