"""Open a file, unpack it, and find its text encoding, holding only a block of it in memory."""

import codecs
import gzip
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from pals_pyro._errors import PalsError, warn
from pals_pyro._io import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FIX = "Save it as CSV UTF-8, or name its encoding, such as --encoding cp1251 (in Python, encoding=)."


@dataclass(frozen=True)
class File:
    """A file that can be read more than once. `content` holds what came through a pipe."""

    name: str
    path: Path
    content: bytes | None = None

    def open(self) -> BinaryIO:
        """The bytes, unpacked if they are gzipped."""
        if self.content is not None:
            stream = io.BytesIO(self.content)
            return cast(BinaryIO, gzip.open(stream)) if self.content.startswith(b"\x1f\x8b") else stream
        with self.path.open("rb") as plain:
            packed = plain.read(2) == b"\x1f\x8b"
        return cast(BinaryIO, gzip.open(self.path)) if packed else self.path.open("rb")

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(4096)

    def blocks(self, most: int) -> Iterator[bytes]:
        """The bytes a block at a time, refusing more than `most` in all."""
        size = 0
        with self.open() as stream:
            while block := stream.read(limits.LINE_BYTES):
                size += len(block)
                limits.check_bytes(self.name, size, most)
                yield block


def survey(file: File, encoding: str | None) -> tuple[str, int, bool]:
    """Check a text file against the limits. Return its encoding, its line count and whether it has quotes."""
    utf8, valid = codecs.getincrementaldecoder("utf-8")(), True
    feeds, returns, quoted = 0, 0, False
    for block in file.blocks(limits.BYTES):
        more_feeds, more_returns = block.count(b"\n"), block.count(b"\r")
        if len(block) == limits.LINE_BYTES and not more_feeds + more_returns:
            raise PalsError(f"{file.name} has a line longer than the limit of 1 MB. Is it a table?")
        feeds, returns, quoted = feeds + more_feeds, returns + more_returns, quoted or b'"' in block
        limits.check_shape(file.name, max(feeds, returns), 1)
        try:
            utf8.decode(block, final=len(block) < limits.LINE_BYTES)
        except UnicodeDecodeError:
            valid = False
    codec = declared_encoding(file.head()) or (
        "utf-8" if valid else encoding or _western(file.name, _lines(file))
    )
    if codec != "utf-8":
        _require_decodable(file, codec)
    return codec, max(feeds, returns), quoted


def declared_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def require_encoding(encoding: str) -> None:
    """Refuse a name that is not a text encoding."""
    try:
        "a".encode(encoding)
    except (LookupError, UnicodeError):
        raise PalsError(f"Unknown encoding {encoding!r}. Use a name such as cp1252 or shift_jis.") from None


def decode_cells(name: str, places: dict[bytes, str], encoding: str | None) -> list[str]:
    """Decode the cells of a file that states no encoding, by the rules for a text file. Each comes with its place."""
    with suppress(UnicodeDecodeError):
        return [cell.decode() for cell in places]
    escaped = ((place, cell.decode(errors="surrogateescape")) for cell, place in places.items())
    codec, texts = encoding or _western(name, escaped), []
    for cell, place in places.items():
        try:
            texts.append(cell.decode(codec))
        except UnicodeError:
            raise PalsError(f"{name}, {place}: the text is not valid {codec}. {_FIX}") from None
    return texts


def _lines(file: File) -> Iterator[tuple[str, str]]:
    with io.TextIOWrapper(file.open(), encoding="utf-8", errors="surrogateescape") as lines:
        yield from ((f"line {number}", line) for number, line in enumerate(lines, 1) if not line.isascii())


def _western(name: str, texts: Iterable[tuple[str, str]]) -> str:
    """Accept Windows-1252 aloud where accents are scattered, as in Western languages. Otherwise ask.

    `texts` holds places and their text, in which bytes that are not UTF-8 are escaped.
    """
    first, looks_western = "", True
    for place, text in texts:
        if not first and (word := re.search(r"\w{0,20}[\udc80-\udcff][\w\udc80-\udcff]{0,20}", text)):
            shown = word[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            first = f"{name} is not UTF-8 ({place}: {shown!r})."
        # Real UTF-8 beside the stray bytes, or a run of them, means a mixed file or another script.
        looks_western &= not re.search(r"[^\x00-\x7f\udc80-\udcff]|[\udc80-\udcff]{4}", text)
        if first and not looks_western:
            raise PalsError(f"{first} {_FIX}")
    warn(f"{first} It was read as Windows-1252. If that word looks wrong: {_FIX}")
    return "cp1252"


def _require_decodable(file: File, codec: str) -> None:
    decoder, line = codecs.getincrementaldecoder(codec)(), 1
    try:
        for block in file.blocks(limits.BYTES):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        line += error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
        raise PalsError(f"{file.name}, line {line}: the text is not valid {codec}. {_FIX}") from None
