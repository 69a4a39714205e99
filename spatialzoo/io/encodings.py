"""Bytes to text, for files that do not say their encoding.

General detectors need paragraphs, and a table may hold only a few names. So each usual code page
is scored by how much of what it decodes is the everyday script of its language.
"""

import codecs
import re
from collections.abc import Callable
from typing import Any

import charset_normalizer

from spatialzoo.base.errors import InputError, require

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A stray byte waits in this private block until its row is known.
STRAY = "[\uf780-\uf7ff]"
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]*[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
_SAMPLE_LINES = 2_000


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    marked = next((code for mark, code in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding or marked:
        try:
            return content.decode(encoding or str(marked))
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{name} cannot be read as {encoding or marked}: {error}") from error
    if b"\0" in content:
        match = charset_normalizer.from_bytes(content, cp_isolation=["utf_16_le", "utf_16_be"]).best()
        chosen, others = match.encoding if match else None, []
        require(chosen, f"{name} holds NUL bytes, so it is damaged or is not text. Or name its --encoding.")
    elif (text := _as_utf8(content)) is not None:
        return text
    else:
        chosen, *others = _likeliest_code_pages(content) or [None]
    if chosen is None:
        raise InputError(f"{name} is not text in a known encoding. Name it with --encoding.")
    text = content.decode(chosen)
    word = re.search(r"[^\x00-\x7f]+[A-Za-z]{0,12}", text)
    sample = f", which gives text such as {word[0][:20]!r}" if word else ""
    alternative = f" It could as well be {others[0]}." if others else ""
    notes.append(f"{name} was read as {chosen}{sample}; --encoding overrides that.{alternative}")
    return text


def without_strays(text: str) -> str:
    """A stray byte was most likely pasted from Windows-1252."""
    return re.sub(STRAY, lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _as_utf8(content: bytes) -> str | None:
    """None if it is not UTF-8, but for stray bytes. Those become characters that `STRAY` matches."""
    try:
        return content.decode("utf-8")
    except UnicodeError:
        text = content.decode("utf-8", "surrogateescape")
    text, strays = re.subn("[\udc80-\udcff]", lambda byte: chr(0xF700 + (ord(byte[0]) & 0xFF)), text)
    lines = [line for line in text.split("\n") if not line.isascii()]
    sound = sum(not re.search(STRAY, line) for line in lines)
    is_utf8 = (
        content.startswith(codecs.BOM_UTF8) or strays <= sound or (strays == 1 and len(text) < len(content))
    )
    return text if is_utf8 else None


def _likeliest_code_pages(content: bytes) -> list[Any]:
    lines = [line for line in content.splitlines() if not line.isascii()]
    sample, scores = b"\n".join(lines[:_SAMPLE_LINES]), {}
    for encoding, is_usual in _CODE_PAGES.items():
        try:
            content.decode(encoding)
        except UnicodeError:
            continue
        words = set(_WORD.findall(sample.decode(encoding)))
        scores[encoding] = sum(is_usual(word) * len(word) for word in words) / (sum(map(len, words)) or 1)
    return [encoding for encoding in scores if scores[encoding] > max(scores.values()) - 1e-6]


def _western(word: str) -> float:
    """Accents among plain letters, or a lone sign such as ° or €."""
    accented = [letter for letter in word if not letter.isascii()]
    if set(accented) & set("ƒ†‡ˆ‰‹›˜¤¦¨¬¯¸¶þÞÐ÷") or len(re.findall("[ŠŽŒŸœ‚„•™]", word)) > 1:
        return 0.0
    if re.search("[ŠŽŒŸ].?[–—‘’“”•]|^[ŽŒŸ‚„•™–—’”][A-Z]", word) and not word.isupper():
        return 0.0
    if re.search(r"[^\x00-\x7f]{3}", word) or (len(word) == len(accented) == 2 and word.isalpha()):
        return 0.0
    return float(
        len(accented) <= len(word) / 2 or len(word) == 1 or not set(accented) - set("°±²³µ€£¥§×–—‘’“”\xa0")
    )


def _cyrillic(word: str) -> float:
    letters = word.strip("«»№°–—\xa0")
    well_cased = letters.islower() or letters.isupper() or letters.istitle()
    has_vowel = len(letters) < 4 or re.search("(?i)[аеёиоуыэюяіїє]", letters)
    return float(
        not letters or bool(re.fullmatch("[А-яЁёІіЇїЄєҐґЎў]+", letters) and well_cased and has_vowel)
    )


def _everyday(encoding: str, *lead_bytes: range) -> Callable[[str], float]:
    """A double-byte code page keeps its commonest characters under these first bytes."""

    def share(word: str) -> float:
        pairs = [letter.encode(encoding) for letter in word if not letter.isascii()]
        usual = [len(pair) == 2 and any(pair[0] in leads for leads in lead_bytes) for pair in pairs]
        # Outside these two, an everyday character's second byte is never a plain letter.
        if encoding in ("cp949", "gb18030"):
            usual = [known and pair[1] > 0xA0 for known, pair in zip(usual, pairs, strict=True)]
        return sum(usual) / len(usual)

    return share


# A tie goes to the first. Korean text is also valid as everyday Chinese, but not the reverse.
_CODE_PAGES: dict[str, Callable[[str], float]] = {
    "cp1252": _western,
    "cp1251": _cyrillic,
    "cp949": _everyday("cp949", range(0xB0, 0xC9), range(0xA1, 0xA4)),
    "gb18030": _everyday("gb18030", range(0xB0, 0xD8), range(0xA1, 0xA4)),
    "cp932": _everyday("cp932", range(0x81, 0x84), range(0x88, 0x99)),
    "cp950": _everyday("cp950", range(0xA1, 0xA3), range(0xA4, 0xC7)),
}
