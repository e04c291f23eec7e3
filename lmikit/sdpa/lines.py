"""An SDPA file as numbered lines of words, whatever its encoding and punctuation."""

import codecs
import io
import re
from collections.abc import Generator
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from lmikit.errors import LmiError
from lmikit.limits import memory_limit

_PUNCTUATION = str.maketrans(dict.fromkeys("{}(),\ufeff\x1a", " "))
_REMARK = re.compile(r'["*#=]')
# Fortran writes its exponents with a D. The possessive forms keep a failure linear in time.
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][+-]?\d++)?", re.ASCII)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"\xfd7zXZ")
# A line of short words takes about this many bytes a character once it is split.
_BYTES_PER_CHARACTER = 200


class SdpaError(LmiError, ValueError):
    """An SDPA file is malformed, or cannot be read or written."""


class Line(NamedTuple):
    """The words of one line, up to any remark."""

    path: Path
    number: int
    words: list[str]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, message: str) -> SdpaError:
        return SdpaError(f"{self.place}: {message}")

    def real(self, word: str, what: str) -> float:
        if not is_number(word):
            raise self.error(f"{what} must be a number, not {word[:30]!r}")
        value = float(word.lower().replace("d", "e"))
        if not isfinite(value):
            raise self.error(f"{what}, {word[:30]}, is past the floating-point range")
        return value

    def whole(self, word: str, what: str) -> int:
        if len(word) < 16 and word.isascii() and word.isdigit():
            return int(word)
        value = self.real(word, what)
        if not value.is_integer() or abs(value) > 1e15:
            raise self.error(f"{what} must be a whole number below 1e15, not {word[:30]}")
        return int(value)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def lines_of(path: Path) -> Generator[Line, None, None]:
    """The lines that have words, then one without any that marks the end of the file."""
    longest, number = int(min(memory_limit(), 1e12) / _BYTES_PER_CHARACTER), 0
    try:
        with open(path, "rb") as raw:
            start = raw.peek(8)[:8]
            if start.startswith(_ARCHIVES):
                raise SdpaError(f"{path}, line 1: the file is compressed; unpack it first")
            # Only comments can hold anything but ASCII, so their code page does not matter.
            with io.TextIOWrapper(raw, _encoding(start), errors="replace") as file:
                while text := file.readline(longest + 1):
                    number += 1
                    if len(text) > longest:
                        raise Line(path, number, []).error(
                            f"more than {longest} characters; LMIKIT_MEMORY_GB raises this limit"
                        )
                    if text.rstrip() == "*INTEGER":  # an extension that looks like a comment
                        raise Line(path, number, []).error("integer variables are not supported")
                    if words := _REMARK.split(text, 1)[0].translate(_PUNCTUATION).split():
                        yield Line(path, number, words)
    except OSError as error:
        raise SdpaError(f"cannot read {path}: {error.strerror or error}") from None
    yield Line(path, max(number, 1), [])


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:  # the first character is ASCII, so this is its other half
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"
