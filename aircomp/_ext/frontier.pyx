"""The surviving states of a joint trellis, advanced one step at a time."""

cimport cython
from libc.math cimport INFINITY, expf, fabsf, log1pf
from libc.stdlib cimport free, malloc
from libc.string cimport memset

cdef enum:
    BINS = 1024


@cython.final
cdef class Frontier:
    """At most `limit` states, none more than `threshold` nats behind the best, which is first.

    Paths that meet in a state compete, or with `adds_paths` add their probabilities.
    """

    def __cinit__(self, int users, int limit, float threshold, bint adds_paths):
        cdef size_t most_children = min(<size_t>limit << users, <size_t>1 << 6 * users)
        self.users, self.limit = users, limit
        self.threshold, self.adds_paths = threshold, adds_paths
        self.nodes = <Node*>malloc((limit + 1) * sizeof(Node))
        self._spare = <Node*>malloc(most_children * sizeof(Node))
        self._slots = <int32_t*>malloc((4 * most_children + 16) * sizeof(int32_t))
        if not (self.nodes and self._spare and self._slots):
            raise MemoryError("no memory for the trellis survivors")
        self.nodes[0], self.count = Node(0, 0, 0), 1

    def __dealloc__(self):
        free(self.nodes)
        free(self._spare)
        free(self._slots)

    cdef void advance(self, const float* costs, bint in_tail) noexcept nogil:
        """`costs` is [2 coded bits][combination]. In the tail every input is 0."""
        cdef int users = self.users, combinations = 1 << users
        cdef const float* second_costs = costs + combinations
        cdef int order[256]
        cdef Node* children = self._spare
        cdef Node parent
        cdef int32_t* slot
        cdef int count = 0, index, rank, firsts, seconds, inputs
        cdef float metric, other, best = INFINITY, bound = INFINITY
        cdef uint64_t state

        _rank(costs, combinations, order)
        self._clear_slots(min(<Py_ssize_t>self.count << users, <Py_ssize_t>1 << 6 * users))
        for index in range(self.count):
            parent = self.nodes[index]
            firsts, seconds = first_bits(parent.state, users), second_bits(parent.state, users)
            # Cheapest first coded bits first: most parents are done with after a few.
            for rank in range(1 if in_tail else combinations):
                inputs = 0 if in_tail else order[rank] ^ firsts
                metric = parent.metric + costs[firsts ^ inputs]
                if metric > bound:
                    break
                metric += second_costs[seconds ^ inputs]
                if metric > bound:
                    continue
                state = next_state(parent.state, inputs, users)
                slot = self._slot_of(children, state)
                if slot[0] < 0:
                    slot[0] = count
                    children[count] = Node(state, metric, index << 8 | inputs)
                    count += 1
                else:
                    other = children[slot[0]].metric
                    if metric < other:
                        children[slot[0]] = Node(state, metric, index << 8 | inputs)
                    if self.adds_paths:
                        metric = min(metric, other) - log1pf(expf(-fabsf(metric - other)))
                        children[slot[0]].metric = metric
                if metric < best:
                    best, bound = metric, metric + self.threshold
        self._keep_best(count, best)

    cdef void _keep_best(self, int children, float best) noexcept nogil:
        """Select by histogram rather than by sorting. Only the last bin's order is arbitrary."""
        cdef const Node* candidates = self._spare
        cdef Node* kept = self.nodes
        cdef int tally[BINS + 1]
        cdef int index, count = 0, leader = 0, last_bin = BINS, room = self.limit, bin
        cdef float lag, bins_a_nat = 0, widest = 0, threshold = self.threshold
        if children > self.limit:
            for index in range(children):
                widest = max(widest, candidates[index].metric - best)
            bins_a_nat = (BINS - 1) / max(min(widest, threshold), 1e-6)
            memset(tally, 0, sizeof(tally))
            for index in range(children):
                tally[<int>min((candidates[index].metric - best) * bins_a_nat, <float>BINS)] += 1
            last_bin = 0
            while last_bin < BINS and tally[last_bin] < room:
                room -= tally[last_bin]
                last_bin += 1
            for index in range(children):
                lag = candidates[index].metric - best
                bin = <int>min(lag * bins_a_nat, <float>BINS)
                kept[count] = candidates[index]
                kept[count].metric = lag
                count += (lag <= threshold) & ((bin < last_bin) | ((bin == last_bin) & (room > 0)))
                room -= bin == last_bin
        else:
            for index in range(children):
                kept[count] = candidates[index]
                kept[count].metric -= best
                count += kept[count].metric <= threshold
        while leader < count - 1 and kept[leader].metric > 0:
            leader += 1
        kept[0], kept[leader] = kept[leader], kept[0]
        self.count = count

    cdef void index(self, const Node* nodes, int count) noexcept nogil:
        """Make `nodes` searchable by `find`, until the next `advance`."""
        cdef int position
        self._clear_slots(count)
        for position in range(count):
            self._slot_of(nodes, nodes[position].state)[0] = position

    cdef int find(self, const Node* nodes, uint64_t state) noexcept nogil:
        """The position of `state`, or -1."""
        return self._slot_of(nodes, state)[0]

    cdef void _clear_slots(self, Py_ssize_t entries) noexcept nogil:
        """An empty hash table at most half full with `entries`: small ones stay in the cache."""
        self._slot_bits = 4
        while 1 << self._slot_bits < 2 * entries:
            self._slot_bits += 1
        memset(self._slots, -1, sizeof(int32_t) << self._slot_bits)

    cdef inline int32_t* _slot_of(self, const Node* nodes, uint64_t state) noexcept nogil:
        cdef size_t slot = (state * 0x9E3779B97F4A7C15ULL) >> (64 - self._slot_bits)
        while self._slots[slot] >= 0 and nodes[self._slots[slot]].state != state:
            slot = (slot + 1) & ((<size_t>1 << self._slot_bits) - 1)
        return self._slots + slot


cdef inline void _rank(const float* costs, int count, int* order) noexcept nogil:
    """Indices by rising cost. Counting has no branches to mispredict."""
    cdef int index, other, rank
    cdef float own
    for index in range(count):
        rank, own = 0, costs[index]
        for other in range(count):
            rank += (costs[other] < own) | ((costs[other] == own) & (other < index))
        order[rank] = index
