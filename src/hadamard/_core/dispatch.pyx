"""Chooses the instruction set whose kernels this process runs."""

import os

from hadamard._core.table cimport hd_set_count, hd_set_name, hd_set_supported, hd_set_table

cdef int active = 0


cdef const hd_table* active_table(bint single_precision) noexcept nogil:
    return hd_set_table(active, single_precision)


cdef dict supported():
    return {hd_set_name(i).decode(): i for i in range(hd_set_count()) if hd_set_supported(i)}


def instruction_sets():
    """Those of this build that the CPU can run, slowest first."""
    return list(supported())


def instruction_set():
    return hd_set_name(active).decode()


def use_instruction_set(str name):
    """Not to be called during a fit: packed matrices belong to one instruction set."""
    global active
    if name not in supported():
        raise ValueError(
            f"HADAMARD_INSTRUCTION_SET is {name!r}, but this build and CPU offer {', '.join(supported())}"
        )
    active = supported()[name]


def tile_rows(dtype):
    return active_table(dtype.itemsize == 4).tile_rows


use_instruction_set(os.environ.get("HADAMARD_INSTRUCTION_SET", "").lower() or instruction_sets().pop())
