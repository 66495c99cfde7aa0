from libc.stdint cimport int32_t, uint32_t, uint64_t

# A joint state is the last six input combinations, newest lowest, of `users` bits each.
cdef struct Node:
    uint64_t state
    float metric  # negative log weight, relative to the best node of its step
    uint32_t origin  # 256 * index of the best parent + input combination


cdef inline int first_bits(uint64_t state, int users) noexcept nogil:
    """The users' coded bits from generator 133 if all inputs are 0. An input of 1 flips its bit."""
    state = (state >> users) ^ (state >> 2 * users) ^ (state >> 4 * users) ^ (state >> 5 * users)
    return state & ((1 << users) - 1)


cdef inline int second_bits(uint64_t state, int users) noexcept nogil:
    """The same for generator 171."""
    state = state ^ (state >> users) ^ (state >> 2 * users) ^ (state >> 5 * users)
    return state & ((1 << users) - 1)


cdef inline uint64_t next_state(uint64_t state, int inputs, int users) noexcept nogil:
    return ((state << users) | inputs) & ((<uint64_t>1 << 6 * users) - 1)


cdef class Frontier:
    cdef int users, limit, count
    cdef float threshold
    cdef bint adds_paths
    cdef Node* nodes
    cdef Node* _spare
    cdef int32_t* _slots
    cdef int _slot_bits

    cdef void advance(self, const float* costs, bint in_tail) noexcept nogil
    cdef void index(self, const Node* nodes, int count) noexcept nogil
    cdef int find(self, const Node* nodes, uint64_t state) noexcept nogil
    cdef void _clear_slots(self, Py_ssize_t entries) noexcept nogil
    cdef int32_t* _slot_of(self, const Node* nodes, uint64_t state) noexcept nogil
    cdef void _keep_best(self, int children, float best) noexcept nogil
