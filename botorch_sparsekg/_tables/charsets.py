"""Bytes to text."""

import codecs
import io
import re
from itertools import islice

from charset_normalizer import from_bytes

from botorch_sparsekg._tables.columns import fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What spreadsheets write. Left to choose among all code pages, a detector picks exotic ones.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253")
_SAMPLE_BYTES = 1 << 20


def decode(data: bytes, encoding: str | None, target: str) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    declared = encoding or _evident(data)
    try:
        return data.decode(declared or "utf-8"), None
    except LookupError:
        raise ValueError(f"{encoding!r} is not a known encoding. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} holds a byte that is not {declared or 'utf-8'} text"
    if not declared and not _is_mostly_utf8(data) and (guess := _code_page(data, target)):
        return data.decode(guess), guess
    raise ValueError(f"{problem}. Save the file as UTF-8, or name its encoding with --encoding.")


def _evident(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4 > 4 * head[1 - offset :: 2].count(0):
            return encoding
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Such a file is damaged; reading it by a code page would garble what is still right."""
    text = data[:_SAMPLE_BYTES].decode("utf-8", "replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd")


def _code_page(data: bytes, target: str) -> str | None:
    # Every code page reads ASCII alike, and none has a line feed inside a character.
    telling = b"".join(line for line in io.BytesIO(data) if not line.isascii())
    # Digits and separators would drown the few words that tell code pages apart.
    cells = re.finditer(rb"[A-Za-z ]{0,20}[\x80-\xff][^,;\t\r\n\"]*", telling)
    sample = b" ".join(dict.fromkeys(cell[0] for cell in islice(cells, 2_000)))
    pages = [page for page in _CODE_PAGES if _decodes(telling, page)]
    head = data[:_SAMPLE_BYTES]
    pages = [p for p in pages if fold(target) in fold(head.decode(p, "ignore"))] or pages
    # A lone degree sign or accent is too little for the detector, and is nearly always Western.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    # Chinese and Korean also decode as runs of half-width katakana, which few people type.
    pages = [p for p in pages if not re.search("[ｦ-ﾟ]{4}", sample.decode(p, "ignore"))] or pages
    best = from_bytes(sample, cp_isolation=pages).best() if pages else None
    return best.encoding if best else next(iter(pages), None)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
