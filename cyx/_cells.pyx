"""The numbers in plain rows of delimited text.

numpy.loadtxt gives the same, but takes over twice as long for numbers written with all their
digits. This only cuts cells for the C library to convert, and gives up on anything unusual.
"""

import numpy as np

from libc.stdlib cimport strtod
from libc.string cimport memcmp

cdef enum:
    LONGEST_NUMBER = 63
    LONGEST_CELL = 131072  # the limit of Python's csv module
    UNUSED = -1


def read_plain_rows(bytes text, char delimiter, char mark, Py_ssize_t n_columns, numeric, kept):
    """The `numeric` columns as an array, and the runs of rows that agree in the `kept` columns.

    A run is its first row and its kept cells. `text` is whole lines, each ending in a line feed,
    and `mark` is the decimal mark, or 0 to allow none. Returns None unless each line has
    `n_columns` cells, and each numeric cell is a number with nothing after it.
    """
    if not text.endswith(b"\n") or len({*numeric, *kept}) < len(numeric) + len(kept):
        return None
    cdef Py_ssize_t n_rows = text.count(b"\n"), n_numeric = len(numeric)
    if n_rows * n_columns > len(text):
        return None
    values, runs = np.empty((n_rows, n_numeric)), []
    places = np.full(n_columns, UNUSED, np.intp)
    places[[*numeric, *kept]] = np.arange(n_numeric + len(kept))
    cdef double[:, ::1] numbers = values
    cdef const Py_ssize_t[::1] place_of = places
    # Where each kept cell of the row before starts in the text, and its length.
    cdef Py_ssize_t[:, ::1] last = np.zeros((len(kept), 2), np.intp)
    cdef const char* data = text
    cdef Py_ssize_t at = 0, row, column, place, start, size
    cdef bint quoted, changed
    cdef char stop
    for row in range(n_rows):
        changed = row == 0
        for column in range(n_columns):
            while data[at] == c" ":
                at += 1
            quoted = data[at] == c'"'
            stop = c'"' if quoted else delimiter
            start = at = at + quoted
            while data[at] != stop and data[at] != c"\n":
                at += 1
            size = at - start
            if size > LONGEST_CELL or (quoted and data[at] != stop):
                return None
            at += quoted
            if data[at] != (delimiter if column < n_columns - 1 else c"\n"):
                return None
            at += 1
            place = place_of[column]
            if place >= n_numeric:
                place -= n_numeric
                if size != last[place, 1] or memcmp(data + start, data + last[place, 0], size):
                    changed = True
                last[place, 0], last[place, 1] = start, size
            elif place != UNUSED and not convert(data + start, size, mark, &numbers[row, place]):
                return None
        if changed:
            cells = [data[last[i, 0] : last[i, 0] + last[i, 1]] for i in range(last.shape[0])]
            runs.append((row, cells))
    return values, runs


cdef inline bint convert(const char* cell, Py_ssize_t size, char mark, double* value) noexcept:
    cdef char number[LONGEST_NUMBER + 1]
    cdef char* end
    cdef Py_ssize_t i
    if not 0 < size <= LONGEST_NUMBER:
        return False
    for i in range(size):
        if mark and cell[i] == mark:
            number[i] = c"."
        elif cell[i] in b".,xX(":  # the other mark, or what C reads and Python does not
            return False
        else:
            number[i] = cell[i]
    number[size] = 0
    value[0] = strtod(number, &end)
    return end == number + size
