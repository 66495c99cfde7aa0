// The parity checks of a quasi-cyclic code, and which of them a word fails.
#pragma once

#include "ldpc_job.h"
#include "simd.h"

namespace {

constexpr int COLUMNS = 24;
constexpr int MAX_Z = 81;
constexpr int MAX_N = COLUMNS * MAX_Z;
constexpr int MAX_LAYERS = 12;
constexpr int MAX_DEGREE = 22;
constexpr int MAX_EDGES = 88;  // of a base matrix

// The inverse transform leaves rounding noise of about 1e-7 where a probability should be zero.
// Only messages are floored. A belief that is floored and later divided by its old messages
// grows into a false certainty, so beliefs are left to underflow to zero.
constexpr float MESSAGE_FLOOR = 1e-6f;

struct Layer {
    int degree;
    int first_edge;
    int column[MAX_DEGREE];
    int shift[MAX_DEGREE];
};

struct Graph {
    Layer layer[MAX_LAYERS];
    int layers, z, edges;

    explicit Graph(const LdpcJob& job) : layers(job.layers), z(job.z), edges(0) {
        for (int row = 0; row < layers; row++) {
            Layer& built = layer[row];
            built.degree = 0;
            built.first_edge = edges;
            for (int column = 0; column < COLUMNS; column++) {
                const int shift = job.base[row * COLUMNS + column];
                if (shift < 0) continue;
                built.column[built.degree] = column;
                built.shift[built.degree++] = shift;
            }
            edges += built.degree;
        }
    }

    int blocks(int checks) const { return (z + checks - 1) / checks; }  // in a layer
};

// One byte a coded bit, with room to store a whole vector at the last one.
struct Decisions {
    uint8_t bytes[MAX_N + LANES];

    INLINE void put(int position, Ints values) {
        typedef uint8_t Bytes __attribute__((vector_size(LANES)));
#if defined(X86_INTRINSIC) && AIRCOMP_LANES == 8
        // Compilers narrow this one lane at a time.
        const __m128i halves = _mm_packus_epi32(_mm256_castsi256_si128((__m256i)values),
                                                _mm256_extracti128_si256((__m256i)values, 1));
        const Bytes narrow = (Bytes)_mm_cvtsi128_si64(_mm_packus_epi16(halves, halves));
#else
        const Bytes narrow = __builtin_convertvector(values, Bytes);
#endif
        memcpy(bytes + position, &narrow, LANES);
    }
};

// Which checks a word of decisions fails, for any user.
struct Syndrome {
    static constexpr int PADDED_Z = 96;
    uint8_t fails[MAX_LAYERS][PADDED_Z];  // 1 or 0, and 0 past z
    int weight;

    // `users` masks the bits of a decision that count.
    Syndrome(const Graph& graph, const Decisions& word, uint8_t users) : weight(0) {
        typedef uint8_t Bytes __attribute__((vector_size(16), aligned(1)));
        const int z = graph.z;
        uint8_t doubled[COLUMNS][2 * PADDED_Z] = {};
        for (int column = 0; column < COLUMNS; column++) {
            memcpy(doubled[column], word.bytes + column * z, z);
            memcpy(doubled[column] + z, word.bytes + column * z, z);
        }
        const Bytes lane = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
        Bytes failed = {};
        for (int row = 0; row < graph.layers; row++) {
            const Layer& layer = graph.layer[row];
            for (int first = 0; first < z; first += 16) {
                Bytes parity = {};
                for (int edge = 0; edge < layer.degree; edge++)
                    parity ^= *(const Bytes*)(doubled[layer.column[edge]] + layer.shift[edge] + first);
                const Bytes odd = (Bytes)((parity & users) != 0) & (Bytes)(lane < (uint8_t)(z - first)) & 1;
                *(Bytes*)(fails[row] + first) = odd;
                failed += odd;
            }
        }
        for (int i = 0; i < 16; i++) weight += failed[i];
    }

    template <int CHECKS>
    INLINE bool fails_in(int row, int block) const {
        const uint8_t none[CHECKS] = {};
        return memcmp(fails[row] + block * CHECKS, none, CHECKS) != 0;
    }
};

// Replaces each of x[0], x[STRIDE], ... by the product of the others, without dividing.
// DEGREE is 0 where it is only known at run time.
template <int DEGREE, int STRIDE>
INLINE void multiply_the_others(Floats* x, int degree) {
    Floats before[DEGREE ? DEGREE : MAX_DEGREE];
    before[1] = x[0];
    UNROLL for (int edge = 2; edge < degree; edge++) before[edge] = before[edge - 1] * x[(edge - 1) * STRIDE];
    Floats after = x[(degree - 1) * STRIDE];
    x[(degree - 1) * STRIDE] = before[degree - 1];
    UNROLL for (int edge = degree - 2; edge > 0; edge--) {
        const Floats own = x[edge * STRIDE];
        x[edge * STRIDE] = before[edge] * after;
        after *= own;
    }
    x[0] = after;
}

}  // namespace
