"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import io
import os
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from emulator.archives import DAMAGE, ArchiveError, unpacked
from emulator.errors import InputError
from emulator.limits import MAX_LINE_CHARACTERS

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, or else as Latin-1. Different bytes stay
    different either way."""
    assert isinstance(error, UnicodeDecodeError)
    byte = bytes(error.object[error.start : error.start + 1])
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("mdsq-legacy", _as_legacy)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # UTF-16 without a byte order mark is mostly ASCII, so every other byte is zero.
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return name
    return "utf-8-sig"


@contextmanager
def _open_text(path: Path) -> Iterator[IO[str]]:
    try:
        with ExitStack() as stack:
            stream = unpacked(stack.enter_context(path.open("rb")))
            encoding = _encoding(stream.peek(256)[:256])
            errors = "mdsq-legacy" if encoding == "utf-8-sig" else "strict"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except ArchiveError as error:
        raise InputError(f"{path}: {error}") from None
    except (*DAMAGE, UnicodeError, OSError) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{path}: {reason}; give a readable file") from None
        raise InputError(f"{path}: damaged or cut short ({error}); copy it again") from None


def require_rereadable(path: Path) -> None:
    """Refuse a pipe. Opening one would wait for its writer, and a second reading would find it
    empty."""
    if path.name.startswith("pipe:[") or (path.exists() and not (path.is_file() or path.is_dir())):
        raise InputError(
            f"{path}: it is a pipe or a device, and mdsq reads its input more than once; "
            "save it to a file, which may be compressed"
        )


def read_text(path: Path, most_characters: int) -> str:
    with _open_text(path) as file:
        text = file.read(most_characters + 1)
    if len(text) > most_characters:
        raise InputError(
            f"{path}: larger than {most_characters // 2**20} MiB; is it the right file?"
        )
    return text.removesuffix("\x1a")


def read_start(path: Path, characters: int) -> str:
    with _open_text(path) as file:
        return file.read(characters)


def read_lines(path: Path) -> Generator[str, None, None]:
    """The lines of a text file, which may be compressed, one at a time."""
    with _open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters; "
                    "give a text file with one row a line"
                )
            if line != "\x1a":  # the end-of-file mark of old Windows tools
                yield line


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, and put the file in its place only when it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; name a folder that can be written") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: not writable; name a folder that can be written")


def claim(path: Path, force: bool) -> None:
    """Check, before any work is done, that `path` can be written and holds nothing of value."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another place, or pass --force to replace it")
    make_folder(path.parent)


def csv_cell(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
