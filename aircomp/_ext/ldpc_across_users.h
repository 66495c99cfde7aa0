// The layout for many users and wide vectors: lanes run along the combinations of one bit.
//
// The transform then needs shuffles. In return every access is aligned, a check stays in
// registers, and single checks can be revisited.
#pragma once

#include "ldpc_graph.h"

namespace {

template <int M>
class AcrossUsers {
public:
    static constexpr int Q = 1 << M;
    static constexpr int CHECKS = 1;  // in a block
    static constexpr float MOP_UP = 0.3f;  // failing checks a block, up to which that pays
    static constexpr int RUN = COLUMNS;  // columns whose bits lie side by side
    static constexpr int V = Q / LANES;  // vectors a bit

    static size_t vectors(const Graph& graph) { return (size_t)(COLUMNS + graph.edges) * graph.z * V; }

    AcrossUsers(const Graph& graph, Floats* memory)
        : z(graph.z), bits(memory), messages(memory + COLUMNS * z * V) {
        uint16_t* next = ends;
        for (int row = 0; row < graph.layers; row++) {
            const Layer& layer = graph.layer[row];
            for (int check = 0; check < z; check++) {
                for (int edge = 0; edge < layer.degree; edge++) {
                    const int shifted = check + layer.shift[edge];
                    *next++ = layer.column[edge] * z + (shifted < z ? shifted : shifted - z);
                }
            }
        }
    }

    // The weights of LANES bits of a column, by combination.
    INLINE void get(int index, int first, Floats* weights) const {
        for (int v = 0; v < V; v++) {
            Floats* const square = weights + v * LANES;
            UNROLL for (int i = 0; i < LANES; i++) square[i] = bit(index, first + i)[v];
            transpose(square);
        }
    }

    INLINE void put(int index, int first, Floats* weights) {
        for (int v = 0; v < V; v++) {
            Floats* const square = weights + v * LANES;
            transpose(square);
            UNROLL for (int i = 0; i < LANES; i++) bit(index, first + i)[v] = square[i];
        }
    }

    INLINE Ints likeliest(int index, int first) const {
        Floats best[LANES];
        UNROLL for (int i = 0; i < LANES; i++) {
            const Floats* const weights = bit(index, first + i);
            best[i] = tagged<Q>(weights[0], lane_numbers());
            for (int v = 1; v < V; v++) best[i] = larger(best[i], tagged<Q>(weights[v], lane_numbers() + v * LANES));
        }
        return (Ints)largest_of_each(best) & (Q - 1);
    }

    // FIRST: this check has sent no message yet, so there is none to take back.
    template <bool FIRST, int DEGREE>
    NOINLINE void update(const Layer& layer, int check) {
        constexpr int ROOM = DEGREE ? DEGREE : MAX_DEGREE;
        const int degree = DEGREE ? DEGREE : layer.degree;
        const size_t first_edge = layer.first_edge * z + check * degree;
        Floats* const sent = messages + first_edge * V;
        Floats* weights[ROOM];
        Floats extrinsic[ROOM * V], spectra[ROOM * V];

        each_edge<DEGREE>(degree, [&](int edge) ALWAYS_INLINE {
            weights[edge] = bits + (size_t)ends[first_edge + edge] * V;
            Floats *const own = extrinsic + edge * V, *const x = spectra + edge * V;
            UNROLL for (int v = 0; v < V; v++) {
                own[v] = weights[edge][v];
                if (!FIRST) own[v] *= reciprocal(sent[edge * V + v]);
                x[v] = own[v];
            }
        });
        transform<DEGREE>(spectra, degree);
        each_edge<DEGREE>(degree, [&](int edge) ALWAYS_INLINE {
            Floats *const own = extrinsic + edge * V, *const x = spectra + edge * V;
            const Floats normalizer = rough_reciprocal(splat(x[0][0]));
            UNROLL for (int v = 0; v < V; v++) own[v] *= normalizer, x[v] *= normalizer;
        });

        UNROLL for (int v = 0; v < V; v++) multiply_the_others<DEGREE, V>(spectra + v, degree);

        transform<DEGREE>(spectra, degree);
        each_edge<DEGREE>(degree, [&](int edge) ALWAYS_INLINE {
            Floats* const x = spectra + edge * V;
            UNROLL for (int v = 0; v < V; v++) {
                const Floats message = larger(x[v], splat(Q * MESSAGE_FLOOR));
                sent[edge * V + v] = message;
                weights[edge][v] = extrinsic[edge * V + v] * message;
            }
        });
    }

private:
    const int z;
    Floats* const bits;      // [column][z][V]
    Floats* const messages;  // [layer][check][degree][V]
    uint16_t ends[MAX_EDGES * MAX_Z];  // [layer][check][degree]: the bit that an edge leads to

    INLINE Floats* bit(int column, int offset) const { return bits + (column * z + offset) * V; }

    // Stage by stage over all edges, or each shuffle would wait for the one before it.
    template <int DEGREE, int STEP = 1>
    static INLINE void transform(Floats* x, int degree) {
        each_edge<DEGREE>(degree, [&](int edge) ALWAYS_INLINE {
            if constexpr (STEP < LANES) {
                UNROLL for (int v = edge * V; v < (edge + 1) * V; v++) x[v] = butterflies<STEP>(x[v], EACH_LANE);
            } else {
                walsh_hadamard<V>(x + edge * V);
            }
        });
        if constexpr (STEP < LANES) transform<DEGREE, 2 * STEP>(x, degree);
    }

    // Unrolled only where the degree is known, so that the arrays can live in registers.
    template <int DEGREE, typename Visit>
    static INLINE void each_edge(int degree, Visit visit) {
        if constexpr (DEGREE != 0) {
            UNROLL for (int edge = 0; edge < DEGREE; edge++) visit(edge);
        } else {
            if (degree < 2) __builtin_unreachable();
            _Pragma("GCC unroll 1") for (int edge = 0; edge < degree; edge++) visit(edge);
        }
    }
};

}  // namespace
