"""How kernels are compiled: cached on disk, and free of the GIL so that the event loop runs on.

Numba's cache watches only a kernel's own file, though its steps are in others. So each kernel is
cached under a name that holds a digest of all their source, and an upgrade compiles afresh.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

lowest_bit = cast(Callable[[int], int], trailing_zeros)


def source_digest(folder: Path) -> str:
    """Of the kernels, and of the two modules whose constants and layouts they compile in."""
    files = [
        *sorted(folder.glob("*.py")),
        folder.with_name("book.py"),
        folder.with_name("types.py"),
    ]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """An entry point, called from Python."""
    function.__qualname__ += f"_{_DIGEST}"
    return cast(Function, njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function))


def step(function: Function) -> Function:
    """A part of a kernel. It allocates nothing, so need not count references to its arrays."""
    return cast(Function, register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
