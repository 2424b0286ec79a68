# Prefixes whose last segments open in one group, at about one frame, have much the same future. A
# new one is not extended if it can be recombined with one of them, or if k of them dominate it.

cdef double TIE_WIDTH = 1e-8      # prefixes whose bounds are relatively this near count as tied
cdef double TIE_ROUNDING = 1e-13  # pruning one of them may cost twice this, relatively
cdef Py_ssize_t MOST_TIES = 2000
cdef Py_ssize_t TIES_FOR_MERGES = 500  # so much of that allowance goes to merges, if k > 1

cdef Py_ssize_t BUCKETS_FOR_NODES = 4096
cdef Py_ssize_t NODE_SPREAD = 40503  # the multiplier of the hash of a trie's node

cdef double LEAD_SPENT = 0.25     # 1 - λ, as a share of the other's lead; the rest covers tails
cdef double LEAD_ROUNDING = 1e-9  # of 1 - λ, kept back for rounding
cdef double LOG_LEAST_RATIO = -600.0  # shares are plain doubles, so they tell nothing below this
cdef double LOG_MERGE_MISFIT = log(1e-14)  # the most by which pruning may make merged shares differ
cdef double LOG_MISFIT_PER_CUTOFF = log(100.0)  # and the most as a multiple of the tree's cutoff


@cython.final
cdef class Pruner:
    """The prefixes that were kept, hashed by the frame where their last segment likeliest opens."""

    cdef Expander expander
    cdef NBest nbest
    cdef Memory memory
    cdef Prefix** buckets       # [n_buckets]: linked lists, oldest first
    cdef Py_ssize_t n_buckets   # one a frame, and more to spread a trie's nodes over
    cdef Py_ssize_t most_seen   # how many of a bucket a new prefix is compared with
    cdef Py_ssize_t n_ties      # pruned so far
    cdef double merge_rounding  # how far the shares of merged prefixes may differ, relatively

    def __cinit__(self, Expander expander not None, NBest nbest not None):
        self.expander, self.nbest, self.memory = expander, nbest, Memory()
        self.most_seen = 32 + 8 * min(nbest.k, 64)
        # An order through k merges that are not ties is behind k others, so no more can matter.
        self.merge_rounding = TIE_ROUNDING * min(1.0, <double>TIES_FOR_MERGES / nbest.k)

    cdef int clear(self) except -1 nogil:
        self.memory.clear()
        self.n_buckets = self.nbest.tree.chain.n_frames + BUCKETS_FOR_NODES * self.expander.has_trie
        self.buckets = <Prefix**>self.memory.take(8.0 * self.n_buckets, True)
        self.n_ties = TIES_FOR_MERGES if self.nbest.k > 1 else 0
        return 0

    cdef bint admit(self, Prefix* prefix) except -1 nogil:
        """Whether the prefix has to be extended. If so, it joins its bucket."""
        cdef Py_ssize_t bucket = (prefix.peak + NODE_SPREAD * prefix.node) % self.n_buckets
        cdef Prefix** link = self.buckets + bucket
        cdef const Prefix* first = link[0]
        cdef Py_ssize_t n_seen = 0, n_alike = 0
        while link[0] and n_seen < self.most_seen:
            if self.expander.are_alike(link[0], prefix):
                if self.nbest.k > 1 and self.recombine(link[0], prefix):
                    return False
                n_alike += 1
            n_seen += 1
            link = &link[0].next_in_bucket
        if self.is_dominated(prefix, first, n_alike):
            return False
        if n_seen < self.most_seen:
            link[0] = prefix
        return True

    cdef bint is_dominated(
        self, const Prefix* prefix, const Prefix* other, Py_ssize_t n_alike
    ) noexcept nogil:
        """Whether k of the first `n_alike` that are alike, from `other` on, dominate the prefix."""
        cdef Py_ssize_t n_wanted = self.nbest.k
        while 0 < n_wanted <= n_alike:
            if self.expander.are_alike(other, prefix):
                n_wanted -= self.dominates(other, prefix)
                n_alike -= 1
            other = other.next_in_bucket
        return n_wanted == 0

    cdef bint recombine(self, const Prefix* other, const Prefix* prefix) except -1 nogil:
        # For any ending s, with ratio that of the bounds:
        #     |p(prefix s) - ratio p(other s)| <= rounding p(prefix s) + misfit bound(prefix)
        # The misfit comes from pruning the supports, and is counted with that loss.
        cdef double log_ratio = prefix.log_bound - other.log_bound
        cdef double log_bound = self.expander.bound(prefix)
        cdef double log_allowed = min(
            LOG_MERGE_MISFIT, self.expander.tree.log_cutoff + LOG_MISFIT_PER_CUTOFF - log_bound)
        cdef bint tie = log_ratio > -TIE_WIDTH
        if log_ratio > self.merge_rounding or log_allowed < LOG_LEAST_RATIO:
            return False
        if tie and self.n_ties >= MOST_TIES:
            return False
        cdef double allowed = exp(log_allowed), factor = 1 + self.merge_rounding
        cdef double misfit = excess(prefix, other, factor, allowed)
        if misfit < allowed:
            misfit += excess(other, prefix, factor, allowed)
        if misfit >= allowed:
            return False
        self.expander.tree.log_lost = log_add(self.expander.tree.log_lost, log_bound + larger(
            to_log(False, misfit), LOG_LEAST_RATIO))
        self.nbest.add_merge(prefix, other)
        self.n_ties += tie
        return True

    cdef bint dominates(self, const Prefix* other, const Prefix* prefix) noexcept nogil:
        # For any ending s and any λ: p(prefix s) <= λ p(other s) + excess, where
        #     excess = Σ_t max(0, entry_t(prefix) - λ entry_t(other)) U_t.
        # So if excess < (1 - λ) threshold, any s that reaches it does better after `other`.
        cdef double log_threshold = self.nbest.threshold - self.expander.bound(prefix)
        cdef double log_ratio = prefix.log_bound - other.log_bound
        if log_threshold < LOG_LEAST_RATIO or not LOG_LEAST_RATIO < log_ratio <= TIE_ROUNDING:
            return False
        cdef double ratio = exp(log_ratio)
        cdef bint tie = log_ratio > -TIE_WIDTH
        if tie and self.n_ties >= MOST_TIES:
            return False
        cdef double margin = -TIE_ROUNDING if tie else (1 - ratio) * LEAD_SPENT  # 1 - λ
        cdef double allowed = exp(log_threshold) * (TIE_ROUNDING if tie else margin - LEAD_ROUNDING)
        if excess(prefix, other, (1 - margin) / ratio, allowed) >= allowed:
            return False
        self.n_ties += tie
        return True


cdef inline double excess(
    const Prefix* prefix, const Prefix* other, double factor, double enough
) noexcept nogil:
    """Σ max(0, the prefix's entry share - factor times the other's). It may stop at `enough`."""
    cdef Py_ssize_t cell, shift = (prefix.first - other.first) * prefix.width
    cdef Py_ssize_t other_size = (other.entry_stop - other.first) * prefix.width
    cdef double total = 0.0, covered
    for cell in range((prefix.entry_stop - prefix.first) * prefix.width):
        covered = other.entry_share[cell + shift] if 0 <= cell + shift < other_size else 0.0
        total += larger(0.0, prefix.entry_share[cell] - factor * covered)
        if total >= enough:
            break
    return total
