"""Load one sheet of an Excel workbook as a grid of the cells that its owner sees."""

from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from wearout.data import limits
from wearout.data.cells import name_key
from wearout.data.errors import InputError, listing, quoted, unknown_name, warn
from wearout.data.layout import Grid
from wearout.data.sheet_survey import Survey, survey_sheet


def load_sheet(path: Path, sheet: str | int | None, *, zipped: bool) -> tuple[Grid, str | None]:
    """The grid of an .xlsx (`zipped`) or .xls sheet, and the sheet's name if there are others."""
    try:
        return _load(path, sheet, zipped)
    except PasswordError:
        raise InputError(f"{path.name} has a password. Save a copy without one.") from None
    except (InputError, Warning, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the loader's panics do not derive from Exception
        raise InputError(
            f"{path.name} is damaged, cut short or not an Excel workbook ({quoted(error)}). "
            "Open it in a spreadsheet and save it again as .xlsx or CSV."
        ) from None


def _load(path: Path, sheet: str | int | None, zipped: bool) -> tuple[Grid, str | None]:
    if zipped:
        _check_archive(path)
    else:
        warn(
            f"{path.name} is in the old .xls format, in which error cells read as blank and "
            "percentages as fractions. Save it as .xlsx if it has either."
        )
    # Given a path, the loader would trust the file's extension.
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        names = _candidates(book, sheet, path.name)
        surveys = {name: _survey(path, book, name, zipped) for name in names}
        tables = [n for n, found in surveys.items() if found.rows > 1 and found.columns > 1]
        if len(tables) > 1:
            raise InputError(
                f"{path.name} has several sheets with tables: {listing(map(quoted, tables), 40)}. "
                "Pass sheet= to say which one holds the records."
            )
        name = tables[0] if tables else max(names, key=lambda name: surveys[name].filled)
        shown = name if len(book.sheet_names) > 1 else None
        source = path.name if shown is None else f"{path.name}, sheet {name!r}"
        limits.check_shape(source, surveys[name].rows, surveys[name].columns)
        limits.check_bytes(source, surveys[name].long_text, unpacked=True)
        cells = _cells(book.get_sheet_by_name(name), surveys[name])
    frame = pd.DataFrame(cells, index=pd.RangeIndex(1, len(cells) + 1), dtype=object)
    return Grid(frame, source), shown


def _check_archive(path: Path) -> None:
    with ZipFile(path) as archive:
        parts = archive.infolist()
        limits.check_bytes(path.name, sum(part.file_size for part in parts), unpacked=True)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path.name} is an archive, or a kind of workbook that is not read (.ods, .xlsb). "
                "Unpack it, or save the records as .xlsx or CSV."
            )
        # Unpacking stops at each part's stated size, so this also catches a size that is false.
        if damaged := archive.testzip():
            raise ValueError(f"bad checksum in {damaged}")


def _candidates(book: CalamineWorkbook, sheet: str | int | None, source: str) -> list[str]:
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    names = [entry.name for entry in sheets]
    if sheet is None:
        return [e.name for e in sheets if e.visible == SheetVisibleEnum.Visible] or names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    if sheet in names:
        return [str(sheet)]
    if len(found := [name for name in names if name_key(name) == name_key(sheet)]) == 1:
        return found
    raise InputError(f"{source}: {unknown_name('sheet', sheet, names)}")


def _survey(path: Path, book: CalamineWorkbook, name: str, zipped: bool) -> Survey:
    if zipped:
        with ZipFile(path) as archive:
            return survey_sheet(archive, name)
    sheet = book.get_sheet_by_name(name)  # the old format cannot pass 65,536 rows by 256 columns
    rows, columns = sheet.end or (-1, -1)
    return Survey(rows + 1, columns + 1, sheet.height * sheet.width)


def _cells(sheet: CalamineSheet, survey: Survey) -> np.ndarray:
    cells = np.full((survey.rows, survey.columns), "", dtype=object)
    for i, row in enumerate(sheet.to_python(skip_empty_area=False)):
        cells[i, : len(row)] = [cell.strip() if isinstance(cell, str) else cell for cell in row]
    for (i, j), style in survey.formats.items():
        value = cells[i - 1, j - 1]
        if type(value) not in (int, float):
            continue
        if style == "%":
            cells[i - 1, j - 1] = f"{Decimal(repr(value)).scaleb(2):f}%"
        elif value >= 0 and float(value).is_integer():
            cells[i - 1, j - 1] = str(int(value)).zfill(len(style))
    for (i, j), error in survey.errors.items():
        cells[i - 1, j - 1] = error
    # An id merged down several rows belongs to each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < survey.rows and left < survey.columns:
            cells[top : bottom + 1, left] = cells[top, left]
    return cells
