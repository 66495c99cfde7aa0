// The usual layout: vector lanes run along the bits, and LANES checks update at once.
#pragma once

#include "ldpc_graph.h"

namespace {

// A row holds the z weights of one column and combination, then a copy of its first LANES
// weights, so that a load at any cyclic shift is contiguous. Stores that keep the two in step
// spill up to LANES floats into the gap between rows. An odd number of vectors a row spreads
// the rows over the cache sets.
constexpr int ROW = ((MAX_Z + 3 * LANES - 1) / LANES | 1) * LANES;

template <int M>
class AcrossBits {
public:
    static constexpr int Q = 1 << M;
    static constexpr int CHECKS = LANES;  // in a block
    static constexpr float MOP_UP = 1.5f;  // failing checks a block, up to which that pays
    static constexpr int RUN = 1;  // columns whose bits lie side by side

    static size_t vectors(const Graph& graph) {
        return 1 + (size_t)(COLUMNS * ROW / LANES + MAX_DEGREE + graph.edges * graph.blocks(CHECKS)) * Q;
    }

    AcrossBits(const Graph& graph, Floats* memory)
        : z(graph.z),
          blocks(graph.blocks(CHECKS)),
          rows((float*)(memory + 1)),
          spectra((Floats*)column(COLUMNS)),
          messages(spectra + MAX_DEGREE * Q) {}

    // The weights of LANES bits of a column, by combination.
    INLINE void get(int index, int first, Floats* weights) const {
        UNROLL for (int q = 0; q < Q; q++) weights[q] = load(column(index) + first + q * ROW);
    }

    INLINE void put(int index, int first, const Floats* weights) {
        UNROLL for (int q = 0; q < Q; q++) {
            store(column(index) + first + q * ROW, weights[q]);
            if (first == 0) store(column(index) + z + q * ROW, weights[q]);
        }
    }

    INLINE Ints likeliest(int index, int first) const {
        Floats weights[Q], best[2] = {};
        get(index, first, weights);
        UNROLL for (int q = 0; q < Q; q++) best[q & 1] = larger(best[q & 1], tagged<Q>(weights[q], q));
        return (Ints)larger(best[0], best[1]) & (Q - 1);
    }

    // FIRST: these checks have sent no message yet, so there is none to take back.
    template <bool FIRST, int DEGREE>
    NOINLINE void update(const Layer& layer, int block) {
        const int degree = DEGREE ? DEGREE : layer.degree;
        Floats* const sent = messages + (size_t)(layer.first_edge * blocks + block * degree) * Q;
        Floats* const spectrum = spectra;

        // Lanes past z wrap round to checks of the first block, which must not count twice:
        // a spectrum of zeros makes their messages uniform.
        const Ints in_layer = lane_numbers() < z - block * LANES;

        int offset[MAX_DEGREE];
        Floats normalizer[MAX_DEGREE];
        for (int edge = 0; edge < degree; edge++) {
            const int shifted = block * LANES + layer.shift[edge];
            offset[edge] = shifted < z ? shifted : shifted - z;
            const float* weights = column(layer.column[edge]) + offset[edge];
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

        for (int q = 0; q < Q; q++) multiply_the_others<DEGREE, Q>(spectrum + q, degree);

        for (int edge = 0; edge < degree; edge++) {
            float* weights = column(layer.column[edge]) + offset[edge];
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
            float* weights = column(layer.column[edge]) + offset[edge];
            if (offset[edge] + LANES > z) mirror(weights, -z);
            if (offset[edge] < LANES) mirror(weights, z);
        }
    }

private:
    const int z, blocks;
    float* const rows;
    Floats* const spectra;   // [degree][Q]: transforms of what each bit believes without this check
    Floats* const messages;  // [layer][block][degree][Q]

    INLINE float* column(int index) const { return rows + index * Q * ROW; }

    // Copies one vector of each of a column's rows `distance` floats along.
    static INLINE void mirror(float* weights, int distance) {
        UNROLL for (int q = 0; q < Q; q++) store(weights + q * ROW + distance, load(weights + q * ROW));
    }
};

}  // namespace
