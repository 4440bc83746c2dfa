"""Checks every line of a large text against a finite automaton."""

from libc.stdint cimport uint8_t
from libc.string cimport memchr


def accepted_lines(const uint8_t[::1] text, const uint8_t[:, ::1] moves):
    """How many lines the text has if it leads from state 0 back to it, and else -1.

    moves[state, byte] is the next state. A line feed leads to state 0 or to a trap, and nothing else leads
    to state 0. The text must end with a line feed.
    """
    cdef Py_ssize_t size = text.shape[0], k, part, shortest = size, lines = 0
    if size == 0:
        return 0
    if moves.shape[0] != 256 or moves.shape[1] != 256 or text[size - 1] != 10:
        raise ValueError("expected 256 x 256 moves, and a text that ends with a line feed")
    cdef const uint8_t* table = &moves[0, 0]
    cdef const uint8_t* first = &text[0]
    cdef Py_ssize_t[5] starts
    cdef Py_ssize_t[4] states = [0, 0, 0, 0]
    with nogil:
        # Each move waits for the last, so four parts of the text are walked side by side.
        starts[0], starts[4] = 0, size
        for part in range(1, 4):
            k = part * size // 4
            starts[part] = <const uint8_t*> memchr(first + k, 10, size - k) - first + 1
        for part in range(4):
            shortest = min(shortest, starts[part + 1] - starts[part])
        for k in range(shortest):
            for part in range(4):
                states[part] = table[states[part] << 8 | first[starts[part] + k]]
                lines += states[part] == 0
        for part in range(4):
            for k in range(starts[part] + shortest, starts[part + 1]):
                states[part] = table[states[part] << 8 | first[k]]
                lines += states[part] == 0
    return -1 if states[0] | states[1] | states[2] | states[3] else lines
