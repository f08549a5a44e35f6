"""Zip and gzip archives. They are unpacked in memory, never to disk, and only up to a limit."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from commonwatt.community.errors import InputError

ZIP = b"PK\x03\x04"
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_MEMBERS = 10_000
_GZIP = b"\x1f\x8b"
_WORKBOOK_MARKS = {"[Content_Types].xml", "mimetype", "content.xml", "xl/workbook.xml"}
_LAST_CELL = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})([0-9]{1,7})"')
_MOST_CELLS = 100_000_000
_PIECE_BYTES = 2**20


@contextmanager
def _unpacking(file: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        cause = "it has a password" if "password" in str(error) else error
        raise InputError(
            f"{file}: not a workbook or an archive that can be read ({cause}); unpack it, or export it again"
        ) from None


def _too_large(file: str) -> InputError:
    return InputError(
        f"{file}: it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB or {MAX_MEMBERS:,} files, the limit; "
        "unpack it yourself, or save it as CSV"
    )


def _opened(file: str, data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    entries = archive.infolist()
    if len(entries) > MAX_MEMBERS or sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
        raise _too_large(file)
    # zipfile stops at the stated size only for these two methods.
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise zipfile.BadZipFile("its compression is not the usual deflate")
    return archive


def _pieces(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(entry) as stream:
        while piece := stream.read(_PIECE_BYTES):
            yield piece


def is_archive(file: str, data: bytes) -> bool:
    """A workbook is a zip file too, but no archive."""
    if not data.startswith(ZIP):
        return data.startswith(_GZIP)
    with _unpacking(file):
        return not _WORKBOOK_MARKS.intersection(_opened(file, data).namelist())


def require_unpackable(file: str, data: bytes) -> None:
    """Refuses a workbook that is over the limit, or that holds more than it states, which fails its checksum."""
    if data.startswith(ZIP):
        with _unpacking(file):
            archive = _opened(file, data)
            for entry in archive.infolist():
                for count, piece in enumerate(_pieces(archive, entry)):
                    if not count and (corner := _LAST_CELL.search(piece, 0, 2000)):
                        _require_few_cells(file, corner[1].decode(), int(corner[2]))


def _require_few_cells(file: str, letters: str, rows: int) -> None:
    """A sheet is held as a full grid, however few of its cells are filled."""
    columns = sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
    if columns * rows > _MOST_CELLS:
        raise InputError(f"{file}: a sheet reaches to cell {letters}{rows}; clear the stray cells, or save it as CSV")


def members(file: str, data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file, but for hidden ones."""
    with _unpacking(file):
        if data.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_UNPACKED_BYTES + 1)
            if len(content) > MAX_UNPACKED_BYTES:
                raise _too_large(file)
            yield file, content
            return
        archive, unpacked = _opened(file, data), 0
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
            if entry.filename.endswith("/") or PurePosixPath(entry.filename).name.startswith("."):
                continue
            content = b"".join(_pieces(archive, entry))
            unpacked += _unpacked_size(content)
            if unpacked > MAX_UNPACKED_BYTES:
                raise _too_large(file)
            yield f"{file}/{entry.filename}", content


def _unpacked_size(content: bytes) -> int:
    """A workbook inside an archive counts with what it unpacks to."""
    if not content.startswith(ZIP):
        return len(content)
    return sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
