"""Look through an .xlsx sheet's XML before it is loaded.

The loader allocates the whole rectangle that a sheet's cells span, returns errors and
uncalculated formulas as empty cells, and drops the formats that make 0.25 "25%" and 17 "0017".
"""

import posixpath
import re
from array import array
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from wearout.data import limits

_MAX_INDEX_BYTES = 50_000_000
_LONG_STRING = 100


@dataclass
class Survey:
    """A sheet's extent, and by (row, column) from 1 the cells that the loader would misread.

    `formats` holds "%" for a percentage, or the zeros that pad a whole number. `long_text`
    counts the characters in cells with long shared strings.
    """

    rows: int = 0
    columns: int = 0
    filled: int = 0
    long_text: int = 0
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    formats: dict[tuple[int, int], str] = field(default_factory=dict)


def _index(archive: ZipFile, name: str) -> ElementTree.Element:
    limits.check_limit(f"bytes in {name}", archive.getinfo(name).file_size, _MAX_INDEX_BYTES)
    return ElementTree.fromstring(archive.read(name))


def _sheet_part(archive: ZipFile, sheet: str) -> str:
    links = _index(archive, "xl/_rels/workbook.xml.rels")
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in _index(archive, "xl/workbook.xml").iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
    raise KeyError(sheet)


def _telling_styles(archive: ZipFile) -> dict[str, str]:
    """The styles that change what a number means, by their index."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = _index(archive, "xl/styles.xml")
    codes = {"9": "0%", "10": "0.00%"} | {
        entry.get("numFmtId", ""): entry.get("formatCode", "")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    telling = {}
    for i, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId", ""), "")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code):
            telling[str(i)] = "%"
        elif re.fullmatch("0{2,30}", code):
            telling[str(i)] = code
    return telling


@lru_cache(maxsize=1024)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _long_strings(archive: ZipFile) -> dict[str, int]:
    """The lengths of the long shared strings, by index. Each cell that uses one gets a copy."""
    if "xl/sharedStrings.xml" not in archive.namelist():
        return {}
    part = archive.getinfo("xl/sharedStrings.xml")
    lengths = array("q", [0])

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "si":
            lengths.append(0)
        elif int(attributes.get("uniqueCount", 0)) > part.file_size:
            raise ValueError("it claims more strings than it has")

    def text(piece: str) -> None:
        lengths[-1] += len(piece)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    with archive.open(part) as stream:
        parser.ParseFile(stream)
    return {str(i): length for i, length in enumerate(lengths[1:]) if length > _LONG_STRING}


class _Scanner:
    """Called for every element of a sheet, so it collects text only from the cells that matter."""

    def __init__(self, styles: dict[str, str], long_strings: dict[str, int]) -> None:
        self._survey = Survey()
        self._styles, self._long_strings = styles, long_strings
        self._row = self._column = 0
        self._cell: dict[str, str] = {}
        self._formula = False
        self._text: list[str] | None = None
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start

    def scan(self, stream: IO[bytes]) -> Survey:
        self._parser.ParseFile(stream)
        self._start("end", {})
        return self._survey

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._text is not None:
            self._note_text("".join(self._text).strip())
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, self._formula = attributes, False
            if reference := attributes.get("r"):
                letters = reference.rstrip("0123456789")
                self._row, self._column = int(reference[len(letters) :]), _column_number(letters)
            else:
                self._column += 1
        elif tag in ("v", "is"):
            self._note_value()
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "f" and self._cell:
            self._extend()
            self._formula = True
            if self._cell.get("t") not in ("str", "inlineStr"):  # a text result may be empty
                self._survey.errors[self._row, self._column] = "#UNCALCULATED!"
        elif tag == "extLst":
            self._cell = {}  # extensions have formulas too, which belong to no cell

    def _extend(self) -> None:
        survey = self._survey
        survey.filled += 1
        if self._row > survey.rows:
            survey.rows = self._row
        if self._column > survey.columns:
            survey.columns = self._column

    def _note_value(self) -> None:
        self._extend()
        if style := self._styles.get(self._cell.get("s", "")):
            self._survey.formats[self._row, self._column] = style
        kind = self._cell.get("t")
        if self._formula or kind == "e" or (kind == "s" and self._long_strings):
            self._text = []
            self._parser.CharacterDataHandler = self._text.append

    def _note_text(self, text: str) -> None:
        self._text = self._parser.CharacterDataHandler = None
        if self._cell.get("t") == "e":
            self._survey.errors[self._row, self._column] = text or "#ERROR!"
        elif text:
            self._survey.errors.pop((self._row, self._column), None)
        if self._cell.get("t") == "s":
            self._survey.long_text += self._long_strings.get(text.lstrip("0") or "0", 0)


def survey_sheet(archive: ZipFile, sheet: str) -> Survey:
    """Survey the sheet with this name, holding one block of its XML at a time."""
    scanner = _Scanner(_telling_styles(archive), _long_strings(archive))
    with archive.open(_sheet_part(archive, sheet)) as stream:
        return scanner.scan(stream)
