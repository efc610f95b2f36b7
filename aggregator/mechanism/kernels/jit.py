"""How kernels are compiled: cached on disk, and free of the GIL so that the event loop runs on.

Numba's cache watches only a kernel's own file. After editing a step that another file's kernel
calls, delete `__pycache__` here (`make clean`).
"""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., object])

lowest_bit = cast(Callable[[int], int], trailing_zeros)


def kernel(function: Function) -> Function:
    """An entry point, called from Python."""
    return cast(Function, njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function))


def step(function: Function) -> Function:
    """A part of a kernel. It allocates nothing, so need not count references to its arrays."""
    return cast(Function, register_jitable(_nrt=False, no_cfunc_wrapper=True)(function))
