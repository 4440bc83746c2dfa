"""What Windows says of the machine's memory, and of this process's."""

import ctypes
import sys
from typing import NamedTuple


class Memory(NamedTuple):
    physical: int
    held: int  # by this process
    uncommitted: int  # an allocation beyond this fails, however little of it is touched


class _MemoryStatusEx(ctypes.Structure):
    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("available_physical", ctypes.c_uint64),
        ("total_commit", ctypes.c_uint64),
        ("available_commit", ctypes.c_uint64),
        ("virtual", ctypes.c_uint64 * 3),
    ]


class _ProcessMemoryCounters(ctypes.Structure):
    _fields_ = [
        ("length", ctypes.c_uint32),
        ("page_faults", ctypes.c_uint32),
        ("working_set_and_pools", ctypes.c_size_t * 6),
        ("commit", ctypes.c_size_t),
        ("peak_commit", ctypes.c_size_t),
    ]


def memory() -> Memory:
    if sys.platform != "win32":
        raise OSError("this is not Windows")
    kernel, this_process = ctypes.windll.kernel32, ctypes.c_void_p(-1)
    machine, process = _MemoryStatusEx(ctypes.sizeof(_MemoryStatusEx)), _ProcessMemoryCounters()
    if not (
        kernel.GlobalMemoryStatusEx(ctypes.byref(machine))
        and kernel.K32GetProcessMemoryInfo(this_process, ctypes.byref(process), ctypes.sizeof(process))
    ):
        raise ctypes.WinError()
    return Memory(machine.total_physical, process.commit, machine.available_commit)
