# Storage that works without the GIL and is freed with its owner, after an error too.

from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject_GenericSetAttr
from libc.stdlib cimport calloc, free, malloc, qsort, realloc
from libc.string cimport memcpy, memset
from libc.time cimport CLOCKS_PER_SEC, clock, clock_t

from ._memory import UNCHECKED_BYTES, refuse, require_memory


cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #include <unistd.h>
    #endif
    /* On long inputs, faulting in small pages costs more than the arithmetic does. */
    static void prefer_huge_pages(void *address, size_t size)
    {
    #ifdef MADV_HUGEPAGE
        if (size >= 4u << 20) {
            size_t page = sysconf(_SC_PAGESIZE), skipped = page - (size_t)address % page;
            madvise((char *)address + skipped, size - skipped, MADV_HUGEPAGE);
        }
    #endif
    }
    """
    void prefer_huge_pages(void* address, size_t size)


cdef double unchecked_bytes = UNCHECKED_BYTES


cdef int check_room(double n_bytes) except -1 nogil:
    if n_bytes > unchecked_bytes:
        with gil:
            require_memory(n_bytes)
    return 0


cdef void* allocated(void* address, double n_bytes) except NULL nogil:
    if address == NULL:
        with gil:
            refuse(n_bytes)
    return address


@cython.final
cdef class Memory:
    """Buffers of fixed size, aligned for any vector, and freed together."""

    cdef void* newest  # a linked list: each buffer begins with the address of the one before

    def __dealloc__(self):
        self.clear()

    cdef void clear(self) noexcept nogil:
        cdef void* address
        while self.newest != NULL:
            address, self.newest = self.newest, (<void**>self.newest)[0]
            free(address)

    cdef void* take(self, double n_bytes, bint zeroed) except NULL nogil:
        # Sizes are doubles so that a product of them cannot wrap around.
        check_room(n_bytes)
        cdef size_t size = <size_t>n_bytes + 64
        cdef void* address = allocated(calloc(size, 1) if zeroed else malloc(size), n_bytes)
        if not zeroed:  # zeroed buffers are touched sparsely
            prefer_huge_pages(address, size)
        (<void**>address)[0], self.newest = self.newest, address
        return <char*>address + 64 - <size_t>address % 64

    cdef double* doubles(self, double count) except NULL nogil:
        return <double*>self.take(count * sizeof(double), False)

    cdef double* filled(self, double count, double value) except NULL nogil:
        cdef double* row = self.doubles(count)
        fill(row, <Py_ssize_t>count, value)
        return row

    cdef int* zeros(self, double count) except NULL nogil:
        return <int*>self.take(count * sizeof(int), True)

    cdef Py_ssize_t* offsets(self, double count) except NULL nogil:
        return <Py_ssize_t*>self.take(count * sizeof(Py_ssize_t), True)


@cython.final
cdef class Stack:
    """An array that grows at its end. Growing moves it."""

    cdef char* data
    cdef Py_ssize_t size, capacity, item_size

    def __cinit__(self, Py_ssize_t item_size):
        self.item_size = item_size

    def __dealloc__(self):
        free(self.data)

    cdef inline void* at(self, Py_ssize_t index) noexcept nogil:
        return self.data + index * self.item_size

    cdef void* push(self, Py_ssize_t count) except NULL nogil:
        """Room for `count` more items."""
        cdef Py_ssize_t wanted = 2 * self.size + count + 64
        cdef double n_bytes = <double>wanted * self.item_size
        if self.size + count >= self.capacity:
            check_room(n_bytes)
            self.data = <char*>allocated(realloc(self.data, <size_t>n_bytes), n_bytes)
            self.capacity = wanted
        self.size += count
        return self.at(self.size - count)


cdef struct Ranked:
    double key
    Py_ssize_t item


cdef inline bint precedes(Ranked a, Ranked b) noexcept nogil:
    return a.key > b.key or (a.key == b.key and a.item < b.item)


@cython.final
cdef class Heap:
    """Items by falling key. Of equal keys, the lower item comes first."""

    cdef Stack entries

    def __cinit__(self):
        self.entries = Stack(sizeof(Ranked))

    cdef inline double top_key(self) noexcept nogil:
        return (<Ranked*>self.entries.data).key if self.entries.size else -INFINITY

    cdef int push(self, double key, Py_ssize_t item) except -1 nogil:
        self.entries.push(1)
        cdef Ranked* heap = <Ranked*>self.entries.data
        cdef Py_ssize_t hole = self.entries.size - 1
        cdef Ranked entry
        entry.key, entry.item = key, item
        while hole and precedes(entry, heap[(hole - 1) // 2]):
            heap[hole] = heap[(hole - 1) // 2]
            hole = (hole - 1) // 2
        heap[hole] = entry
        return 0

    cdef Py_ssize_t pop(self) noexcept nogil:
        cdef Ranked* heap = <Ranked*>self.entries.data
        cdef Py_ssize_t item = heap[0].item, size = self.entries.size - 1, hole = 0, child = 1
        while child < size:
            child += child + 1 < size and precedes(heap[child + 1], heap[child])
            if not precedes(heap[child], heap[size]):
                break
            heap[hole] = heap[child]
            hole, child = child, 2 * child + 1
        heap[hole] = heap[size]
        self.entries.size = size
        return item


cdef struct SignalTimer:
    Py_ssize_t work
    clock_t last_check


cdef inline int poll_signals(SignalTimer* timer, Py_ssize_t work) except -1 nogil:
    """Count work done, and about 20 times a second let Python raise KeyboardInterrupt."""
    timer.work += work
    return check_signals(timer) if timer.work > 2_000_000 else 0


cdef int check_signals(SignalTimer* timer) except -1 nogil:
    cdef clock_t now = clock()
    timer.work = 0
    if timer.last_check == 0:
        timer.last_check = now
    elif not 0 <= now - timer.last_check < CLOCKS_PER_SEC // 20:
        timer.last_check = now
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline SignalTimer new_timer() noexcept nogil:
    cdef SignalTimer timer
    memset(&timer, 0, sizeof(timer))
    return timer


cdef object new_frozen(kind, tuple fields, tuple values):
    """A frozen dataclass, without its __init__, which takes as long as a short search does."""
    cdef Py_ssize_t i
    made = kind.__new__(kind)
    for i in range(len(fields)):
        PyObject_GenericSetAttr(made, fields[i], values[i])
    return made
