"""The sums over paths that fitting needs, with their derivatives.

One routine serves all three: over every path, over those that give an order, and over those that
agree with frame labels. They differ in their nodes and arcs, and in which nodes each frame allows.

A node is a state, or a state at one position of an order. It has n sub-states in a row. An arc
leaves any of them and enters the first; a path that stays in its node goes at most two further.
Sequences lie end to end. Weights are plain numbers, not logarithms.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

# A share of a frame's total below this counts as 0: denormals are slow.
cdef double NEGLIGIBLE = 1e-150
# A path this improbable adds nothing to a derivative.
cdef double UNCOUNTED = 1e-14

# The passes are compiled once for each number of sub-states, which is the size of these types.
cdef struct One:
    char[1] size
cdef struct Three:
    char[3] size
cdef struct Six:
    char[6] size
ctypedef fused Substates:
    One
    Three
    Six

cdef enum:
    MOST = 6


cdef struct Weights:
    double* moves  # [row, move]: first each state's stay, then the arcs
    double* inner  # [from, to] among the sub-states of a node
    double* leave  # [from]


@cython.final
cdef class Lattice:
    """The paths of a batch, as nodes, arcs and the nodes that each frame allows.

    The caller vouches for the indices.

    Args:
        bounds: the frame at which each sequence starts, then the number of frames.
        low, high: each frame allows the nodes from `low` up to `high`.
        row: the row of the moves' weights that leads into each frame.
        state: each node's state.
        first_arc, target, move: the arcs by source node, each with its column in those weights.
        keys: each node's key, from 0, if there is a rank-one block. A node then also moves to
            every node of another key, by its weight in the columns that follow the stays.
        complete: every node has an arc to every node, and their columns are consecutive.
    """

    cdef const Py_ssize_t[::1] bounds, first_arc
    cdef const int[::1] low, high, row, state, target, move, keys
    cdef Py_ssize_t most_cells, n_keys
    cdef bint has_block, complete

    def __init__(
        self, bounds, low, high, row, state, first_arc, target, move, keys=None, complete=False
    ):
        self.bounds, self.low, self.high, self.row, self.state = bounds, low, high, row, state
        self.first_arc, self.target, self.move = first_arc, target, move
        self.keys, self.has_block, self.complete = keys, keys is not None, complete
        self.n_keys = keys.max() + 1 if self.has_block else 1
        self.most_cells = np.add.reduceat(high - low, bounds[:len(bounds) - 1], dtype=np.intp).max()

    def sweep(
        self,
        const float[:, :, ::1] emission,
        const double[:, ::1] moves,
        const double[:, ::1] inner,
        const double[::1] leave,
        const double[::1] shares=None,
        tuple derivatives=None,
        int[::1] peaks=None,
    ):
        """Each sequence's log of the sum over its paths. `emission` is (frames, states, n).

        The derivatives of Σ shares · log are added to `derivatives`: by the log of `emission`, and
        by `moves`, `inner` and `leave` themselves. `peaks` then gets each frame's likeliest node.
        """
        cdef Py_ssize_t s, n = emission.shape[2], n_nodes = self.state.shape[0]
        if n not in (1, 3, 6) or emission.shape[0] != self.low.shape[0]:
            raise ValueError("the emissions do not fit the lattice")
        logs = np.empty(self.bounds.shape[0] - 1)
        cdef double[::1] log_sums = logs, alpha = np.empty(self.most_cells * n)
        cdef double[::1] totals = np.empty(emission.shape[0]), entering = np.zeros(n_nodes)
        cdef double[::1] beta = np.empty(n_nodes * n), onward = np.zeros(n_nodes)
        cdef double[::1] leaving = np.empty(n_nodes), by_key = np.empty(2 * self.n_keys)
        cdef float[:, :, ::1] by_emission
        cdef double[:, ::1] by_moves, by_inner
        cdef double[::1] by_leave
        cdef Pass p
        p.emission, p.n_states, p.n_moves = &emission[0, 0, 0], emission.shape[1], moves.shape[1]
        p.weights = Weights(<double*>&moves[0, 0], <double*>&inner[0, 0], <double*>&leave[0])
        p.alpha, p.totals, p.entering = &alpha[0], &totals[0], &entering[0]
        p.beta, p.onward, p.leaving, p.by_emission = &beta[0], &onward[0], &leaving[0], NULL
        p.inside, p.outside = &by_key[0], &by_key[self.n_keys]
        p.peaks = NULL if peaks is None else &peaks[0]
        if derivatives is not None:
            by_emission, by_moves, by_inner, by_leave = derivatives
            p.by_emission = &by_emission[0, 0, 0]
            p.derivatives = Weights(&by_moves[0, 0], &by_inner[0, 0], &by_leave[0])
        with nogil:
            for s in range(log_sums.shape[0]):
                p.first, p.stop = self.bounds[s], self.bounds[s + 1]
                p.share = shares[s] if p.by_emission else 0.0
                if n == 1:
                    log_sums[s] = both_ways(self, &p, <One*>NULL)
                elif n == 3:
                    log_sums[s] = both_ways(self, &p, <Three*>NULL)
                else:
                    log_sums[s] = both_ways(self, &p, <Six*>NULL)
        return logs


cdef struct Pass:
    Py_ssize_t first, stop, n_states, n_moves
    double share
    const float* emission
    Weights weights, derivatives
    float* by_emission
    int* peaks
    double* alpha     # the allowed nodes of one frame after another; each frame's add up to 1
    double* totals    # [frame]: what they added up to before
    double* leaving   # [node]
    double* entering  # [node]
    double* beta      # [node, sub-state], of one frame
    double* onward    # [node]: the weight of all that follows on entering it
    double* inside    # [key]: the weight of its nodes, on one side of the block
    double* outside   # [key]: that of all the other keys


cdef double both_ways(Lattice lattice, Pass* p, Substates* kind) noexcept nogil:
    cdef double* last = forward(lattice, p, kind)
    cdef double log_sum = 0.0, product = 1.0
    cdef Py_ssize_t t
    if last == NULL:
        return -INFINITY
    for t in range(p.first, p.stop):
        product *= p.totals[t]
        if not 1e-50 < product < 1e50:
            log_sum, product = log_sum + log(product), 1.0
    if p.share != 0.0:
        backward(lattice, p, kind, last)
    return log_sum + log(product)


cdef double* forward(Lattice lattice, Pass* p, Substates* kind) noexcept nogil:
    """Fill `alpha`, and return its last frame; or NULL if no path gets there."""
    cdef Py_ssize_t n = sizeof(Substates), t, node, a, b, low = 0, high = 0, was_low, was_high
    cdef const int* state = &lattice.state[0]
    cdef const double* moves
    cdef const float* emission
    cdef double* before = p.alpha
    cdef double* now = p.alpha
    cdef double[MOST] cell, leave
    cdef double[MOST * MOST] inner
    cdef double total, weight
    memcpy(inner, p.weights.inner, n * n * sizeof(double))
    memcpy(leave, p.weights.leave, n * sizeof(double))
    # alpha_t(j, b) = e_t(j, b) [stay(j) Σ_a alpha_{t-1}(j, a) inner(a, b)
    #                            + [b = 0] Σ_i move(i, j) Σ_a alpha_{t-1}(i, a) leave(a)]
    for t in range(p.first, p.stop):
        was_low, was_high, low, high = low, high, lattice.low[t], lattice.high[t]
        before, now = now, now + (was_high - was_low) * n
        moves = p.weights.moves + lattice.row[t] * p.n_moves
        for node in range(was_low, was_high):
            weight = 0.0
            for a in range(n):
                weight += before[(node - was_low) * n + a] * leave[a]
            p.leaving[node] = weight
        memset(p.entering + low, 0, (high - low) * sizeof(double))
        follow_arcs(lattice, p, moves, was_low, was_high)
        total = 0.0
        for node in range(low, high):
            for b in range(n):
                cell[b] = t == p.first
            if was_low <= node < was_high:
                for a in range(n):
                    weight = before[(node - was_low) * n + a] * moves[state[node]]
                    for b in range(a, min(a + 3, n)):
                        cell[b] += weight * inner[a * n + b]
            cell[0] += p.entering[node]
            emission, weight = p.emission + (t * p.n_states + state[node]) * n, 0.0
            for b in range(n):
                now[(node - low) * n + b] = cell[b] * emission[b]
                weight += cell[b] * emission[b]
            total += weight
        if not 1e-250 < total < 1e250:
            return NULL
        p.totals[t], total = total, 1.0 / total
        for b in range((high - low) * n):
            weight = now[b] * total
            now[b] = weight if weight > NEGLIGIBLE else 0.0
    return now


cdef void backward(Lattice lattice, Pass* p, Substates* kind, double* now) noexcept nogil:
    cdef Py_ssize_t n = sizeof(Substates), t, node, a, b, was_low, was_high, place
    cdef Py_ssize_t low = lattice.low[p.stop - 1], high = lattice.high[p.stop - 1]
    cdef const int* state = &lattice.state[0]
    cdef const double* moves
    cdef double* by_moves
    cdef double* beta = p.beta
    cdef double[MOST] cell, ahead, leave, by_leave
    cdef double[MOST * MOST] inner, by_inner
    cdef double scale, mass, most, weight, stayed, stay, back, share = p.share
    memcpy(inner, p.weights.inner, n * n * sizeof(double))
    memcpy(leave, p.weights.leave, n * sizeof(double))
    memset(by_inner, 0, sizeof(by_inner))
    memset(by_leave, 0, sizeof(by_leave))
    for b in range(low * n, high * n):
        beta[b] = 1.0
    # beta_{t-1}(i, a) = stay(i) Σ_b inner(a, b) g(i, b) + leave(a) Σ_j move(i, j) g(j, 0),
    # with g(j, b) = e_t(j, b) beta_t(j, b) / total_t, which overwrites beta_t
    for t in range(p.stop - 1, p.first - 1, -1):
        scale, most = 1.0 / p.totals[t], 0.0
        for node in range(low, high):
            place, mass = (t * p.n_states + state[node]) * n, 0.0
            for b in range(n):
                cell[b] = now[(node - low) * n + b] * beta[node * n + b]
                mass += cell[b]
            if mass > UNCOUNTED:
                for b in range(n):
                    p.by_emission[place + b] += <float>(share * (cell[b] + 1e-25))  # not denormal
                    beta[node * n + b] *= p.emission[place + b] * scale if cell[b] else 0.0
            else:
                for b in range(n):
                    beta[node * n + b] = 0.0
            p.onward[node] = beta[node * n]
            if p.peaks and mass > most:
                p.peaks[t], most = node, mass
        if t == p.first:
            break
        was_low, was_high = lattice.low[t - 1], lattice.high[t - 1]
        now -= (was_high - was_low) * n
        moves = p.weights.moves + lattice.row[t] * p.n_moves
        by_moves = p.derivatives.moves + lattice.row[t] * p.n_moves
        for node in range(was_low, was_high):
            weight = 0.0
            for a in range(n):
                weight += now[(node - was_low) * n + a] * leave[a]
            p.leaving[node] = share * weight
        retrace_arcs(lattice, p, moves, by_moves, was_low, was_high)
        for node in range(was_low, was_high):
            stay, stayed, back = moves[state[node]], 0.0, p.entering[node]
            for b in range(n):
                cell[b] = now[(node - was_low) * n + b]
                ahead[b] = beta[node * n + b] if low <= node < high else 0.0
            for a in range(n):
                weight = 0.0
                for b in range(a, min(a + 3, n)):
                    weight += inner[a * n + b] * ahead[b]
                    by_inner[a * n + b] += cell[a] * stay * ahead[b]
                stayed += cell[a] * weight
                by_leave[a] += cell[a] * back
                beta[node * n + a] = stay * weight + leave[a] * back
            by_moves[state[node]] += share * stayed
        memset(p.onward + low, 0, (high - low) * sizeof(double))
        low, high = was_low, was_high
    memset(p.onward + low, 0, (high - low) * sizeof(double))
    for a in range(n):
        p.derivatives.leave[a] += share * by_leave[a]
        for b in range(n):
            p.derivatives.inner[a * n + b] += share * by_inner[a * n + b]


cdef void follow_arcs(
    Lattice lattice, Pass* p, const double* moves, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """entering(j) += Σ_i leaving(i) move(i, j), over the sources from `low` to `high`."""
    cdef const int* target = &lattice.target[0]
    cdef const int* move = &lattice.move[0]
    cdef const double* row
    cdef double* entering = p.entering
    cdef Py_ssize_t node, arc
    cdef double out
    for node in range(low, high):
        out = p.leaving[node]
        if out == 0.0:
            continue
        if lattice.complete:
            row = moves + move[node * high]
            for arc in range(high):
                entering[arc] += out * row[arc]
        else:
            for arc in range(lattice.first_arc[node], lattice.first_arc[node + 1]):
                entering[target[arc]] += out * moves[move[arc]]
    if lattice.has_block and high > low:
        for node in range(high):
            p.leaving[node] *= moves[high + node]
        sum_outside(lattice, p, p.leaving)
        for node in range(high):
            entering[node] += p.outside[lattice.keys[node]]


cdef void retrace_arcs(
    Lattice lattice, Pass* p, const double* moves, double* by_moves, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """entering(i) = Σ_j move(i, j) onward(j), and by_moves(i, j) += leaving(i) onward(j)."""
    cdef const int* target = &lattice.target[0]
    cdef const int* move = &lattice.move[0]
    cdef const double* onward = p.onward
    cdef Py_ssize_t node, arc, first
    cdef double out, even, odd
    if lattice.has_block:
        sum_outside(lattice, p, onward)
    for node in range(low, high):
        out, even, odd = p.leaving[node], 0.0, 0.0
        if out == 0.0:
            pass
        elif lattice.complete:
            first = move[node * high]
            for arc in range(high // 2):  # two sums, which fill a vector
                even += moves[first + 2 * arc] * onward[2 * arc]
                odd += moves[first + 2 * arc + 1] * onward[2 * arc + 1]
            if high % 2:
                even += moves[first + high - 1] * onward[high - 1]
            for arc in range(high):
                by_moves[first + arc] += out * onward[arc]
        else:
            if lattice.has_block:
                odd = moves[high + node] * p.outside[lattice.keys[node]]
                by_moves[high + node] += out * p.outside[lattice.keys[node]]
            for arc in range(lattice.first_arc[node], lattice.first_arc[node + 1]):
                even += moves[move[arc]] * onward[target[arc]]
                by_moves[move[arc]] += out * onward[target[arc]]
        p.entering[node] = even + odd


cdef void sum_outside(Lattice lattice, Pass* p, const double* by_node) noexcept nogil:
    """outside[b] = Σ_{j not in b} by_node[j], with no subtraction to lose the small terms."""
    cdef Py_ssize_t node, key
    cdef double running = 0.0
    memset(p.inside, 0, lattice.n_keys * sizeof(double))
    for node in range(lattice.keys.shape[0]):
        p.inside[lattice.keys[node]] += by_node[node]
    for key in range(lattice.n_keys):
        p.outside[key] = running
        running += p.inside[key]
    running = 0.0
    for key in range(lattice.n_keys - 1, -1, -1):
        p.outside[key] += running
        running += p.inside[key]
