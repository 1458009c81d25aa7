"""Turn a text file's bytes into characters, without guessing in silence."""

import codecs
import re

import charset_normalizer

from wearout.data.errors import InputError, quoted, warn

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{n}" for n in range(1250, 1259)), "cp932", "gb18030", "cp949", "cp950"]
_NOT_WESTERN = re.compile(r"[¡-ÿ]{3}|[\ufffdƒˆ˜¤¦¨¬¯¸†‡]|[A-Za-z][³¹¿£¥][a-z]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b]")
_SAVE_AGAIN = "or save the file as CSV UTF-8"


def decode(raw: bytes, source: str, encoding: str | None) -> str:
    """The text of a file. A byte-order mark outranks `encoding`, since the file itself says it."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    stated = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(stated or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f'Unknown encoding {encoding!r}. Try "utf-8" or "cp1252".') from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if stated:
            line = raw[:start].count(b"\n") + 1
            raise InputError(
                f"{source}, line {line}: is not valid {stated}. The file may be damaged or cut "
                f"short. Check encoding=, {_SAVE_AGAIN}."
            ) from None
        text = _code_page(raw, source, start)
    text = text.removeprefix("\ufeff").removesuffix("\x1a")  # DOS programs end files with Ctrl-Z
    _refuse_binary(text, source)
    return text


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[:4096:2], raw[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _refuse_binary(text: str, source: str) -> None:
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source}, line {line}: holds the control character {control[0]!r}, so the file is "
            "damaged or is not text. Save it again as CSV, Excel (.xlsx) or Parquet."
        )


def _code_page(raw: bytes, source: str, start: int) -> str:
    """Text that is not UTF-8. Bytes cannot tell code pages apart, so only one is tried."""
    text = raw.decode("cp1252", errors="replace")
    _refuse_binary(text, source)
    place = f"{source}, line {raw.count(b'\n', 0, start) + 1}"
    foreign = _NOT_WESTERN.search(text)
    # Other scripts form UTF-8 letters by chance, so for them only the sound start is evidence.
    if _UTF8_LETTER.search(raw, 0, start if foreign else len(raw)):
        raise InputError(
            f"{place}: is not UTF-8, though other parts of the file seem to be. Pass encoding=, "
            f"{_SAVE_AGAIN}."
        )
    if foreign:
        sample = raw[max(0, raw.rfind(b"\n", 0, start)) :][:20_000]
        guess = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        raise InputError(
            f"{place}: is not UTF-8, and the file does not say which code page it uses. Pass "
            f'encoding= (perhaps "{guess.encoding if guess else "cp1250"}"), {_SAVE_AGAIN}.'
        )
    before = re.split(r"[\r\n,;\t]", text[max(0, start - 20) : start])[-1]
    after = re.split(r"[\r\n,;\t]", text[start : start + 20])[0]
    warn(
        f"{place}: is not UTF-8, and was read as Western European text, giving "
        f'{quoted(before + after)}. Pass encoding="cp1252" if that is right, or name the code page.'
    )
    return text
