// The parity checks of a quasi-cyclic code, and their update: LANES checks of a layer at once.
#pragma once

#include "ldpc_beliefs.h"
#include "ldpc_job.h"

namespace {

constexpr int MAX_LAYERS = 12;
constexpr int MAX_DEGREE = 22;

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
    int blocks;  // vectors of checks in a layer

    explicit Graph(const LdpcJob& job)
        : layers(job.layers), z(job.z), edges(0), blocks((job.z + LANES - 1) / LANES) {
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

    INLINE bool fails_in(int row, int block) const {
        const uint8_t none[LANES] = {};
        return memcmp(fails[row] + block * LANES, none, LANES) != 0;
    }
};

template <int M>
class Checks {
public:
    static constexpr int Q = 1 << M;

    static size_t vectors(const Graph& graph) {
        return (size_t)(graph.edges * graph.blocks + MAX_DEGREE) * Q;
    }

    Checks(const Graph& graph, const Beliefs<M>& beliefs, Floats* memory)
        : graph(graph), beliefs(beliefs), spectra(memory), messages(memory + MAX_DEGREE * Q) {}

    // FIRST: these checks have sent no message yet, so there is none to take back.
    template <bool FIRST>
    INLINE void update(int row, int block) {
        const Layer& layer = graph.layer[row];
        if (M <= 4 && layer.degree == 7) {
            update_with_degree<FIRST, M <= 4 ? 7 : 0>(layer, block);
        } else if (M <= 4 && layer.degree == 8) {
            update_with_degree<FIRST, M <= 4 ? 8 : 0>(layer, block);
        } else {
            update_with_degree<FIRST, 0>(layer, block);
        }
    }

private:
    const Graph& graph;
    const Beliefs<M> beliefs;
    Floats* const spectra;   // [degree][Q]: transforms of what each bit believes without this check
    Floats* const messages;  // [layer][block][degree][Q]

    // DEGREE is 0 where it is only known at run time.
    template <bool FIRST, int DEGREE>
    NOINLINE void update_with_degree(const Layer& layer, int block) {
        const int degree = DEGREE ? DEGREE : layer.degree;
        const int z = graph.z;
        Floats* const sent = messages + (size_t)(layer.first_edge * graph.blocks + block * degree) * Q;
        Floats* const spectrum = spectra;

        // Lanes past z wrap round to checks of the first block, which must not count twice:
        // a spectrum of zeros makes their messages uniform.
        Ints in_layer;
        for (int lane = 0; lane < LANES; lane++) in_layer[lane] = lane;
        in_layer = in_layer < z - block * LANES;

        int offset[MAX_DEGREE];
        Floats normalizer[MAX_DEGREE];
        for (int edge = 0; edge < degree; edge++) {
            const int shifted = block * LANES + layer.shift[edge];
            offset[edge] = shifted < z ? shifted : shifted - z;
            const float* weights = beliefs.column(layer.column[edge]) + offset[edge];
            Floats x[Q];
            UNROLL for (int q = 0; q < Q; q++) {
                x[q] = load(weights + q * ROW);
                if (!FIRST) x[q] *= reciprocal(sent[edge * Q + q]);
            }
            walsh_hadamard<Q>(x);
            normalizer[edge] = reciprocal(x[0]);
            spectrum[edge * Q] = x[0] * normalizer[edge];
            const Floats masked = (Floats)((Ints)normalizer[edge] & in_layer);
            UNROLL for (int q = 1; q < Q; q++) spectrum[edge * Q + q] = x[q] * masked;
        }

        for (int q = 0; q < Q; q++) multiply_the_others<DEGREE>(spectrum + q, degree);

        for (int edge = 0; edge < degree; edge++) {
            float* weights = beliefs.column(layer.column[edge]) + offset[edge];
            Floats x[Q];
            UNROLL for (int q = 0; q < Q; q++) x[q] = spectrum[edge * Q + q];
            walsh_hadamard<Q>(x);
            UNROLL for (int q = 0; q < Q; q++) {
                // Stores are the bottleneck, so this is worked out twice rather than kept.
                Floats extrinsic = load(weights + q * ROW) * normalizer[edge];
                if (!FIRST) extrinsic *= reciprocal(sent[edge * Q + q]);
                const Floats message = larger(x[q], splat(Q * MESSAGE_FLOOR));
                sent[edge * Q + q] = message;
                store(weights + q * ROW, extrinsic * message);
            }
        }

        for (int edge = 0; edge < degree; edge++) {
            float* weights = beliefs.column(layer.column[edge]) + offset[edge];
            if (offset[edge] + LANES > z) Beliefs<M>::mirror(weights, -z);
            if (offset[edge] < LANES) Beliefs<M>::mirror(weights, z);
        }
    }

    // Replaces each of x[0], x[Q], ... by the product of the others, without dividing.
    template <int DEGREE>
    static INLINE void multiply_the_others(Floats* x, int degree) {
        Floats before[DEGREE ? DEGREE : MAX_DEGREE];
        before[1] = x[0];
        UNROLL for (int edge = 2; edge < degree; edge++) before[edge] = before[edge - 1] * x[(edge - 1) * Q];
        Floats after = x[(degree - 1) * Q];
        x[(degree - 1) * Q] = before[degree - 1];
        UNROLL for (int edge = degree - 2; edge > 0; edge--) {
            const Floats own = x[edge * Q];
            x[edge * Q] = before[edge] * after;
            after *= own;
        }
        x[0] = after;
    }
};

}  // namespace
