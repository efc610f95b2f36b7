"""The sheets of an Excel workbook, as rows of text."""

import io
import json
import posixpath
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from protocol.parsing import InputError

LARGEST_UNPACKED = 256 * 2**20

_WITHOUT_RESULT = re.compile(
    rb'<c r="(\w{2,10})"(?:[^<>]{0,99} t="e"|(?![^<>]{0,99} t="str")[^<>]{0,99}>'
    rb"<f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)"
)

# The library is fast, but fills a rectangle around a sheet's cells and aborts if memory runs out.
# One stray cell could end the daemon, so it runs in a process of its own, under limits.
_COMMAND = (sys.executable, "-P", Path(__file__).with_name("sheet_dump.py"))


def read_sheets(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    _check_archive(data)
    with tempfile.TemporaryFile() as file:
        file.write(data)
        file.seek(0)
        child = subprocess.Popen(
            _COMMAND, stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
    with child:
        try:
            for line in (line for line in child.stdout or () if line.endswith(b"\n")):
                if isinstance(sheet := json.loads(line), str):
                    raise InputError(f"not a readable .xlsx workbook: {sheet}")
                yield sheet[0], sheet[1]
            if child.wait():
                raise InputError(
                    "a sheet is damaged or too large: delete any cells far from the table,"
                    " or save it as CSV"
                )
        finally:
            child.kill()


def cell_without_result(data: bytes, sheet: str) -> str | None:
    """The first that holds an error, or a formula never calculated. Both are read as empty.

    For a sheet that `read_sheets` has given, so that the archive has passed its checks.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            cell = _WITHOUT_RESULT.search(archive.read(_part_of(archive, sheet)))
    except Exception as error:
        raise _unreadable(error) from None
    return cell[1].decode() if cell else None


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.join("/xl", target).lstrip("/")


def _check_archive(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
                raise InputError(f"too large: it unpacks to over {LARGEST_UNPACKED // 2**20} MiB")
            # The library never expands an entity, but would drop it from a cell without a word.
            for part in archive.infolist():
                with archive.open(part) as file:
                    is_xml = part.filename.endswith((".xml", ".rels"))
                    if is_xml and b"<!DOCTYPE" in file.read(4096):
                        raise InputError("XML with a DOCTYPE is refused: workbooks have none")
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(error) from None


def _unreadable(error: Exception) -> InputError:
    """Each kind of packing fails in its own way, so any exception may come."""
    return InputError(f"not a readable .xlsx workbook ({type(error).__name__})")
