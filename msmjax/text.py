"""Text as people save and type it: any encoding, any line ends, names in any case or spacing."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from msmjax.errors import refuse

SAVE_AS_UTF8 = "Save the file as UTF-8 text (in Excel, 'CSV UTF-8')"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_OPENING = 65_536
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
# Western text has lone accents; other scripts have runs of high bytes, or bytes 1252 lacks.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_NEAR = 0.75
_MOST_CONTROLS = 0.03  # of all characters; random bytes have 8%


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a file, without a byte-order mark and with `\\n` line ends."""
    content = read_bytes(path, most_bytes)
    text, guessed = decode(content, str(path))
    if guessed and (found := _NOT_WESTERN.search(content)):
        location = f"line {len(content[: found.end()].splitlines())}"
        cause = "the text is in a legacy encoding that cannot be identified"
        raise refuse(cause, SAVE_AS_UTF8, file=path, location=location)
    return text


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The content of a file of at most `most_bytes`."""
    try:
        if path.is_dir():
            raise refuse("this is a folder", "Give the path of a file", file=path)
        if path.stat().st_size <= most_bytes:
            with path.open("rb") as stream:
                content = stream.read(most_bytes + 1)  # a pipe reports no size
            if len(content) <= most_bytes:
                return content
    except FileNotFoundError:
        raise refuse("there is no such file", "Check the path", file=path) from None
    except PermissionError:
        remedy = "Check its permissions, and close any program that has it open"
        raise refuse("permission to read the file was denied", remedy, file=path) from None
    except (OSError, UnicodeError) as error:
        raise refuse(f"the file cannot be read ({error})", "Check the path", file=path) from None
    cause = f"the file is larger than the limit of {most_bytes / 1e6:g} MB"
    raise refuse(cause, "Check that it is the right file, or shorten it", file=path)


def decode(content: bytes, file: str) -> tuple[str, bool]:
    """The text, and whether its encoding is only a guess (Windows-1252)."""
    encoding = _wide_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise refuse("the file is damaged or is not text", SAVE_AS_UTF8, file=file) from None
        text, guessed = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # padding, and the end mark of DOS
    # Text that was pasted from a PDF may have a stray control character.
    controls = len(_BINARY.findall(text, 0, _OPENING))
    if "\x00" in text or controls > _MOST_CONTROLS * min(len(text), _OPENING):
        raise refuse("the file holds binary data, not text", SAVE_AS_UTF8, file=file)
    text = _BINARY.sub("", text) if controls else text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def encoding_of(opening: bytes) -> str:
    """The encoding that `decode` would choose for a file that starts with these bytes."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(opening)
    except UnicodeDecodeError:
        return _wide_encoding(opening) or "cp1252"
    return _wide_encoding(opening) or "utf-8"


def _wide_encoding(content: bytes) -> str | None:
    for encoding in _WIDE_ENCODINGS:
        if content.startswith("\ufeff".encode(encoding)):
            return encoding
    opening = content[:_OPENING]
    if b"\x00" not in opening:
        return None

    # Without a mark, the right encoding is the one that reveals separators, digits and keys.
    def plain_bytes(encoding: str) -> int:
        plain = re.findall(r"[\t\n\r -~]", opening.decode(encoding, "replace"))
        return len("".join(plain).encode(encoding))

    best = max(_WIDE_ENCODINGS, key=plain_bytes)
    return best if plain_bytes(best) > len(opening) / 3 else None


def tidy(text: str) -> str:
    """Text without invisible characters, full-width forms or uneven spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
    return " ".join(text.split())


def fold(name: str) -> str:
    """What is left of a name once letter case and spacing are set aside."""
    return re.sub(r"[ _]|(?<=\w)[-\u2010-\u2014](?=\w)", "", tidy(name).casefold())


class Names:
    """Finds the canonical spelling of a name."""

    def __init__(self, valid: Iterable[str]) -> None:
        self._folded: dict[str, list[str]] = {}
        for name in valid:
            self._folded.setdefault(fold(name), []).append(name)

    @property
    def valid(self) -> list[str]:
        """The names, as they are spelled."""
        return [name for names in self._folded.values() for name in names]

    @property
    def folded(self) -> list[str]:
        """The valid names, without their case and spacing."""
        return list(self._folded)

    def find(self, given: str) -> str | None:
        """Names that differ only in case or spacing must be given exactly."""
        matches = self._folded.get(fold(given), [])
        if len(matches) > 1:
            matches = [name for name in matches if name == given.strip()]
        return matches[0] if matches else None

    def respell(self, value: Any) -> Any:
        """A name, nested sequences of names, or a table's keys, spelled the canonical way.

        Anything else is left as it is, and so is a table that names one thing twice.
        """
        if isinstance(value, dict):
            spelled = {self.respell(key): entry for key, entry in value.items()}
            return spelled if len(spelled) == len(value) else value
        if isinstance(value, list | tuple):
            return type(value)(map(self.respell, value))
        return (isinstance(value, str) and self.find(value)) or value


def near_miss(given: str, valid: Collection[str]) -> str | None:
    """The valid name that `given` misspells or adds words to, if any."""
    words = _words(given)
    joined = {"".join(_words(name)): name for name in valid}
    if close := difflib.get_close_matches("".join(words), joined, n=1, cutoff=_NEAR):
        return joined[close[0]]
    stems = ((name, set(_words(name.partition("[")[0]))) for name in valid)
    return next((name for name, stem in stems if stem <= set(words)), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(name).casefold())


def quoted(value: object) -> str:
    """A value for a message: on one line, short, and safe to print."""
    text = str(value).strip()
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return f"'{shown}{'...' if len(text) > 60 else ''}'"


def listing(items: Iterable[str], most: int = 6) -> str:
    """Names as a sentence lists them, with a count for those beyond `most`."""
    names = list(items)
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
