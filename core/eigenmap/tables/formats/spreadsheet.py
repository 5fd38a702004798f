"""Excel and OpenDocument workbooks. Cells are read as text, so the rules for CSV apply."""

from collections.abc import Iterator
from typing import Any

from eigenmap.errors import InputError, MissingExtraError
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Block, Locator, Source, block_rows
from eigenmap.tables.formats.header import find_header
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.records import records_to_block
from eigenmap.tables.formats.text import HEAD_LINES


def open_spreadsheet(file: InputFile) -> Source:
    name, (title, sheet, others) = file.name, _read_sheet(file)
    margin = min((_leading_blanks(row) for row in sheet), default=0)

    def records(start: int, stop: int) -> list[list[str]]:
        return [[_text(cell) for cell in row[margin:]] for row in sheet[start:stop]]

    header = find_header(records(0, HEAD_LINES), file.options, file.manifest)

    def blocks() -> Iterator[Block]:
        size = block_rows(len(header.names))
        for start in range(header.start, max(len(sheet), header.start + 1), size):
            rows = records(start, start + size)
            locate = Locator("row {} of " + name, range(start + 1, start + 1 + len(rows)))
            yield records_to_block(rows, header.names, locate)

    note = f"{name} also has the sheets {format_names(others)}; --key chooses one."
    return Source(
        name=name,
        form=f"the sheet {title!r}{header.describe()}",
        blocks=blocks,
        named=header.named,
        overruled=["header"] if header.overruled else [],
        allows_empty_rows=True,
        index=header.index,
        notes=([note] if others else []) + header.notes(name),
    )


def _read_sheet(file: InputFile) -> tuple[str, list[list[Any]], list[str]]:
    """Read the chosen sheet, or the first with numbers: (title, rows, the other titles)."""
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise MissingExtraError("Reading a spreadsheet", "files") from error
    name, key, fitted_key = file.name, file.options.key, file.fitted.get("key")
    try:
        with file.plain_path.open("rb") as stream:
            book = calamine.load_workbook(stream)
        titles = book.sheet_names
        if key is not None and key not in titles:
            raise InputError(f"{name} has no sheet {key!r}: it has {format_names(titles)}.")
        chosen = key or (fitted_key if fitted_key in titles else None)
        for title in [chosen] if chosen else [*titles, titles[0]]:
            sheet = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            if any(isinstance(cell, float) for row in sheet[:HEAD_LINES] for cell in row):
                break
    except calamine.CalamineError as error:
        message = f"cannot read {name} as a spreadsheet ({error}). If it is an archive, unpack it."
        raise InputError(message) from error
    return title, sheet, [] if chosen else [other for other in titles if other != title]


def _leading_blanks(row: list[Any]) -> int:
    return next((position for position, cell in enumerate(row) if cell != ""), len(row))


def _text(cell: Any) -> str:
    # Sheets store all numbers as floats, so drop the .0 from integer ids and labels.
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
