"""The numbers in plain rows of delimited text.

The values are those of Python's `float`, to the last bit. numpy.loadtxt gives them too, but takes
several times as long. This reader gives up on anything unusual, and leaves it to the careful one.
"""

import numpy as np

from libc.float cimport LDBL_MANT_DIG
from libc.stdint cimport uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memchr, memcmp

cdef enum:
    LONGEST_NUMBER = 63
    LONGEST_CELL = 131072  # the limit of Python's csv module
    UNUSED = -1
    MOST_POWER = 27

# A long double holds so many digits, and such a power of ten, exactly.
cdef bint is_wide = LDBL_MANT_DIG == 64 or LDBL_MANT_DIG == 113
cdef int most_digits = 19 if is_wide else 15
cdef int most_power = MOST_POWER if is_wide else 22
cdef long double powers[MOST_POWER + 1]
powers[0] = 1
for exponent in range(MOST_POWER):
    powers[exponent + 1] = 10 * powers[<int>exponent]


cpdef Py_ssize_t count_lines(bytes text):
    """As `text.count(b"\\n")`, in a tenth of the time."""
    cdef const char* at = text
    cdef const char* end = at + len(text)
    cdef Py_ssize_t count = 0
    while True:
        at = <const char*>memchr(at, c"\n", end - at)
        if at == NULL:
            return count
        at += 1
        count += 1


def read_plain_rows(bytes text, char delimiter, char mark, Py_ssize_t n_columns, numeric, kept):
    """The `numeric` columns as an array, and the runs of rows that agree in the `kept` columns.

    A run is its first row and its kept cells. `text` is whole lines, each ending in a line feed,
    and `mark` is the decimal mark, or 0 to allow none. Returns None unless each line has
    `n_columns` cells, and each numeric cell is a number with nothing after it.
    """
    if not text.endswith(b"\n") or len({*numeric, *kept}) < len(numeric) + len(kept):
        return None
    cdef Py_ssize_t n_rows = count_lines(text), n_numeric = len(numeric)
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
            cells = []
            for place in range(last.shape[0]):
                start, size = last[place, 0], last[place, 1]
                cells.append(data[start : start + size].decode("utf-8", "surrogatepass"))
            runs.append((row, cells))
    return values, runs


cdef inline bint convert(const char* cell, Py_ssize_t size, char mark, double* value) noexcept:
    cdef char number[LONGEST_NUMBER + 1]
    cdef char* end
    cdef Py_ssize_t i
    if not 0 < size <= LONGEST_NUMBER:
        return False
    if convert_short(cell, cell + size, mark, value):
        return True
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


cdef inline bint convert_short(const char* at, const char* end, char mark, double* value) noexcept:
    """Digits and a power of ten that are both exact need only one, rounded, division."""
    cdef bint is_negative = at[0] == c"-"
    cdef const char* point = NULL
    cdef uint64_t digits = 0
    cdef int n_digits = 0
    cdef Py_ssize_t power
    at += is_negative
    if not c"0" <= at[0] <= c"9":
        return False
    while at < end:
        if c"0" <= at[0] <= c"9":
            digits = 10 * digits + <uint64_t>(at[0] - c"0")
            n_digits += n_digits > 0 or digits > 0
        elif mark and at[0] == mark and point == NULL:
            point = at + 1
        else:
            break
        at += 1
    power = 0 if point == NULL else at - point
    if end - at == 4 and at[0] in b"eE" and at[1] in b"+-":
        if not (c"0" <= at[2] <= c"9" and c"0" <= at[3] <= c"9"):
            return False
        power += (10 * (at[2] - c"0") + at[3] - c"0") * (1 if at[1] == c"-" else -1)
    elif at != end:
        return False
    if n_digits > most_digits or not 0 <= power <= most_power:
        return False
    cdef long double wide = <long double>digits / powers[power]
    cdef double rounded = <double>wide
    # Rounding twice can go wrong only from exactly halfway between two doubles.
    cdef long double mirrored = wide + (wide - rounded)
    value[0] = -rounded if is_negative else rounded
    return wide == rounded or <double>mirrored != mirrored
