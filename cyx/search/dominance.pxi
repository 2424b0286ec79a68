# Prefixes whose last segments open alike, at about the same frame, are rivals: they have much the
# same future. A new one need not be extended if it echoes one of them, or if k of them outdo it.

cdef double TIE_WIDTH = 1e-8      # rivals whose bounds are relatively this near count as tied
cdef double TIE_ROUNDING = 1e-13  # giving up one of them may cost twice this, relatively
cdef Py_ssize_t MOST_TIES = 2000
cdef Py_ssize_t TIES_FOR_ECHOES = 500  # so much of that allowance goes to echoes, if k > 1

cdef Py_ssize_t LISTS_FOR_NODES = 4096
cdef Py_ssize_t NODE_SPREAD = 40503  # a multiplier that sends near nodes far apart

cdef double LEAD_SPENT = 0.25     # 1 - λ, as a share of the rival's lead; the rest covers tails
cdef double LEAD_ROUNDING = 1e-9  # of 1 - λ, kept back for rounding
cdef double LOG_LEAST_RATIO = -600.0  # shares are plain doubles, so they tell nothing below this
cdef double LOG_ECHO_MISFIT = log(1e-14)  # the most by which windows may part an echo's shares
cdef double LOG_MISFIT_PER_CUT = log(100.0)  # and where windows are held to a cut, so many cuts


@cython.final
cdef class Rivals:
    """The prefixes that were kept, by the frame where their last segment most likely opens."""

    cdef Walk walk
    cdef Leaders leaders
    cdef Memory memory
    cdef Prefix** lists         # [n_lists]: the head of a list through `next_rival`, oldest first
    cdef Py_ssize_t n_lists     # one a frame, and more to spread a trie's nodes over
    cdef Py_ssize_t most_seen   # how far down a list a new prefix looks
    cdef Py_ssize_t n_ties      # given up so far
    cdef double echo_rounding   # how far an echo's shares may be from its original's, relatively

    def __cinit__(self, Walk walk not None, Leaders leaders not None):
        self.walk, self.leaders, self.memory = walk, leaders, Memory()
        self.most_seen = 32 + 8 * min(leaders.k, 64)
        # A sequence through k echoes that are no ties is behind k others, so no more can matter.
        self.echo_rounding = TIE_ROUNDING * min(1.0, <double>TIES_FOR_ECHOES / leaders.k)

    cdef int clear(self) except -1 nogil:
        self.memory.clear()
        self.n_lists = self.walk.trellis.chain.n_frames + LISTS_FOR_NODES * self.walk.has_trie
        self.lists = <Prefix**>self.memory.take(8.0 * self.n_lists, True)
        self.n_ties = TIES_FOR_ECHOES if self.leaders.k > 1 else 0
        return 0

    cdef bint admit(self, Prefix* prefix) except -1 nogil:
        """Whether the prefix has to be extended. If so, it joins the others."""
        cdef Prefix** place = self.lists + (prefix.peak + NODE_SPREAD * prefix.node) % self.n_lists
        cdef const Prefix* first = place[0]
        cdef Py_ssize_t n_seen = 0, n_alike = 0
        while place[0] and n_seen < self.most_seen:
            if self.walk.are_alike(place[0], prefix):
                if self.leaders.k > 1 and self.take_as_echo(place[0], prefix):
                    return False
                n_alike += 1
            n_seen += 1
            place = &place[0].next_rival
        if self.is_outdone(prefix, first, n_alike):
            return False
        if n_seen < self.most_seen:
            place[0] = prefix
        return True

    cdef bint is_outdone(
        self, const Prefix* prefix, const Prefix* rival, Py_ssize_t n_alike
    ) noexcept nogil:
        """Whether k of the first `n_alike` that are alike, from `rival` on, outdo the prefix."""
        cdef Py_ssize_t n_wanted = self.leaders.k
        while 0 < n_wanted <= n_alike:
            if self.walk.are_alike(rival, prefix):
                n_wanted -= self.outdoes(rival, prefix)
                n_alike -= 1
            rival = rival.next_rival
        return n_wanted == 0

    cdef bint take_as_echo(self, const Prefix* rival, const Prefix* prefix) except -1 nogil:
        # For any ending s, with ratio that of the bounds:
        #     |p(prefix s) - ratio p(rival s)| <= rounding p(prefix s) + misfit bound(prefix)
        # The misfit comes of what windows dropped, and is counted with that.
        cdef double log_ratio = prefix.log_bound - rival.log_bound
        cdef double log_bound = self.walk.bound(prefix)
        cdef double log_allowed = min(
            LOG_ECHO_MISFIT, self.walk.trellis.log_cut + LOG_MISFIT_PER_CUT - log_bound)
        cdef bint tie = log_ratio > -TIE_WIDTH
        if log_ratio > self.echo_rounding or log_allowed < LOG_LEAST_RATIO:
            return False
        if tie and self.n_ties >= MOST_TIES:
            return False
        cdef double allowed = exp(log_allowed), factor = 1 + self.echo_rounding
        cdef double misfit = excess(prefix, rival, factor, allowed)
        if misfit < allowed:
            misfit += excess(rival, prefix, factor, allowed)
        if misfit >= allowed:
            return False
        self.walk.trellis.log_lost = log_add(self.walk.trellis.log_lost, log_bound + larger(
            to_log(False, misfit), LOG_LEAST_RATIO))
        self.leaders.add_echo(prefix, rival)
        self.n_ties += tie
        return True

    cdef bint outdoes(self, const Prefix* rival, const Prefix* prefix) noexcept nogil:
        # For any ending s and any λ: p(prefix s) <= λ p(rival s) + excess, where
        #     excess = Σ_t max(0, entry_t(prefix) - λ entry_t(rival)) U_t.
        # So if excess < (1 - λ) floor, each ending that reaches the floor does better after rival.
        cdef double log_floor = self.leaders.floor - self.walk.bound(prefix)
        cdef double log_ratio = prefix.log_bound - rival.log_bound
        if log_floor < LOG_LEAST_RATIO or not LOG_LEAST_RATIO < log_ratio <= TIE_ROUNDING:
            return False
        cdef double ratio = exp(log_ratio)
        cdef bint tie = log_ratio > -TIE_WIDTH
        if tie and self.n_ties >= MOST_TIES:
            return False
        cdef double margin = -TIE_ROUNDING if tie else (1 - ratio) * LEAD_SPENT  # 1 - λ
        cdef double allowed = exp(log_floor) * (TIE_ROUNDING if tie else margin - LEAD_ROUNDING)
        if excess(prefix, rival, (1 - margin) / ratio, allowed) >= allowed:
            return False
        self.n_ties += tie
        return True


cdef inline double excess(
    const Prefix* prefix, const Prefix* rival, double factor, double enough
) noexcept nogil:
    """Σ max(0, the prefix's entry share - factor times the rival's). It may stop at `enough`."""
    cdef Py_ssize_t cell, shift = (prefix.first - rival.first) * prefix.width
    cdef Py_ssize_t rival_size = (rival.entry_stop - rival.first) * prefix.width
    cdef double total = 0.0, covered
    for cell in range((prefix.entry_stop - prefix.first) * prefix.width):
        covered = rival.entry_share[cell + shift] if 0 <= cell + shift < rival_size else 0.0
        total += larger(0.0, prefix.entry_share[cell] - factor * covered)
        if total >= enough:
            break
    return total
