// A message holds a weight for each of the Q = 2^USERS combinations of the users' bits; user u is
// bit u of a combination. It is one OpenCL vector, or PARTS of them beyond four users. A GPU keeps
// its lanes in separate registers, so the swizzles are free there; a CPU uses SIMD shuffles.

#define Q (1 << USERS)

#if USERS == 1
#define WIDTH 2
#define LANE_NUMBERS (int2)(0, 1)
#define SWAP_0(x) (x).s10
#elif USERS == 2
#define WIDTH 4
#define LANE_NUMBERS (int4)(0, 1, 2, 3)
#define SWAP_0(x) (x).s1032
#define SWAP_1(x) (x).s2301
#elif USERS == 3
#define WIDTH 8
#define LANE_NUMBERS (int8)(0, 1, 2, 3, 4, 5, 6, 7)
#define SWAP_0(x) (x).s10325476
#define SWAP_1(x) (x).s23016745
#define SWAP_2(x) (x).s45670123
#else
#define WIDTH 16
#define LANE_NUMBERS (int16)(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
#define SWAP_0(x) (x).s1032547698badcfe
#define SWAP_1(x) (x).s23016745ab89efcd
#define SWAP_2(x) (x).s45670123cdef89ab
#define SWAP_3(x) (x).s89abcdef01234567
#endif

#define PARTS (Q / WIDTH)

#define GLUE_(a, b) a##b
#define GLUE(a, b) GLUE_(a, b)
#define Part GLUE(float, WIDTH)
#define PartBits GLUE(int, WIDTH)
#define as_part GLUE(as_float, WIDTH)
#define bits_of GLUE(as_int, WIDTH)

// Runs STEP(bit) for each bit of the lane number.
#if WIDTH == 2
#define EACH_LANE_BIT(STEP) STEP(0)
#elif WIDTH == 4
#define EACH_LANE_BIT(STEP) STEP(0) STEP(1)
#elif WIDTH == 8
#define EACH_LANE_BIT(STEP) STEP(0) STEP(1) STEP(2)
#else
#define EACH_LANE_BIT(STEP) STEP(0) STEP(1) STEP(2) STEP(3)
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH_PART(part) for (int part = 0; part < PARTS; part++)

// The BPSK symbol, -1 or 1, that `user` sends in each combination of one part.
INLINE Part symbols_of(int user, int part) {
    return ((LANE_NUMBERS + part * WIDTH) >> user & 1) != 0 ? (Part)1.0f : (Part)-1.0f;
}

// Gives b where a is NaN, and unlike fmax is one instruction everywhere.
INLINE Part larger(Part a, Part b) { return a > b ? a : b; }

// The largest lane, in every lane.
INLINE Part largest(Part x) {
#define STEP(bit) x = larger(x, SWAP_##bit(x));
    EACH_LANE_BIT(STEP)
#undef STEP
    return x;
}

// Unnormalized; applied twice it multiplies by Q.
INLINE void walsh_hadamard(Part* x) {
    EACH_PART(part) {
#define STEP(bit) x[part] = SWAP_##bit(x[part]) - symbols_of(bit, 0) * x[part];
        EACH_LANE_BIT(STEP)
#undef STEP
    }
    for (int span = 1; span < PARTS; span *= 2) {
        EACH_PART(part) {
            if (part & span) continue;
            const Part a = x[part], b = x[part + span];
            x[part] = a + b;
            x[part + span] = a - b;
        }
    }
}

// 2^x for -126 < x <= 0, to a relative error of 2e-3: the native decoder's approximation.
INLINE Part power_of_two(Part x) {
    const Part shifted = x + 12582912.0f;  // 1.5 * 2^23: adding it leaves an integer
    const Part fraction = x - (shifted - 12582912.0f);
    const Part mantissa = (0.238428f * fraction + 0.703448f) * fraction + 1.000443f;
    return as_part(bits_of(mantissa) + (bits_of(shifted) << 23));
}
