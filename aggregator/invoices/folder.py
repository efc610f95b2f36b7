"""The folder that invoices are written to. A file in it is whole, or not there."""

import os
import tempfile
from pathlib import Path

from protocol.parsing import InputError


def prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out: {folder} cannot be written to: {error.strerror}") from None


def write_whole(file: Path, content: bytes) -> None:
    part = file.with_name(f".{os.getpid()}.part")
    try:
        part.write_bytes(content)
        part.replace(file)
    except OSError as error:
        raise InputError(
            f"{file} cannot be written: {error.strerror}. Run the command again for the same files."
        ) from None
    finally:
        part.unlink(missing_ok=True)
