// Layered joint belief propagation: the schedule and when to stop.
// Compiled once per instruction set.

#include <stdlib.h>

#include <type_traits>

#include "ldpc_across_bits.h"
#include "ldpc_across_users.h"
#include "ldpc_beliefs.h"

namespace {

// A codeword is given up after this many passes without a new low in failing checks.
constexpr int PATIENCE = 16;
constexpr int GLANCE_ITERATIONS = 2;

enum class Outcome { CODEWORDS, SETTLED_SUM, FAILED };

template <int M>
class Decoder {
public:
    // With narrower vectors the shuffles cost about as much as they save, or more.
    using Layout = std::conditional_t<(M >= 4 && LANES == 16), AcrossUsers<M>, AcrossBits<M>>;

    Decoder(const LdpcJob& job, const Graph& graph, Floats* memory)
        : job(job),
          graph(graph),
          layout(graph, memory),
          beliefs(layout, job.z),
          n(COLUMNS * job.z),
          k((COLUMNS - job.layers) * job.z),
          blocks_per_iteration(graph.layers * graph.blocks(Layout::CHECKS)) {}

    void decode(ptrdiff_t index) {
        beliefs.demap(job.symbols + 2 * index * job.looks * n, job.gains + 2 * index * M * job.looks * n, job.looks,
                      job.noise_variance[index]);
        const bool glance = failures >= job.max_failures && job.max_iterations > GLANCE_ITERATIONS;
        const Outcome outcome = iterate(glance ? GLANCE_ITERATIONS : job.max_iterations);
        failures += outcome == Outcome::FAILED;
        job.converged[index] = outcome != Outcome::FAILED;
        job.iterations[index] = (blocks_updated + blocks_per_iteration - 1) / blocks_per_iteration;

        uint8_t* sum_bits = job.sum_bits + index * k;
        float* soft = job.soft_symbols ? job.soft_symbols + index * M * n : nullptr;
        if (outcome == Outcome::CODEWORDS) {
            write_codewords(sum_bits, soft);
        } else {
            beliefs.decide_sums(sums);
            memcpy(sum_bits, sums.bytes, k);
            if (soft) beliefs.expected_symbols(soft);
        }
    }

private:
    const LdpcJob& job;
    const Graph& graph;
    Layout layout;
    Beliefs<M, Layout> beliefs;
    const int n, k, blocks_per_iteration;
    int blocks_updated = 0;
    ptrdiff_t failures = 0;
    Decisions combinations = {}, sums = {};

    Outcome iterate(int max_iterations) {
        blocks_updated = 0;
        const int budget = max_iterations * blocks_per_iteration;
        sweep<true>(nullptr, budget);
        int fewest_failing = n, stalls = 0;
        for (;;) {
            beliefs.decide_combinations(combinations);
            const Syndrome syndrome(graph, combinations, 0xFF);
            if (syndrome.weight == 0) return Outcome::CODEWORDS;
            if (syndrome.weight < fewest_failing) {
                fewest_failing = syndrome.weight;
                stalls = 0;
            } else if (sum_has_settled(++stalls)) {
                return Outcome::SETTLED_SUM;
            }
            if (stalls >= PATIENCE || blocks_updated >= budget) return Outcome::FAILED;

            // Near the end, visiting only the blocks with a failing check saves a quarter of all
            // the work or more. A pass that gains nothing is followed by a full one.
            const bool mop_up = stalls == 0 && syndrome.weight <= Layout::MOP_UP * blocks_per_iteration;
            sweep<false>(mop_up ? &syndrome : nullptr, budget);
        }
    }

    // Updates the blocks that fail in `syndrome`, or without one, all of them.
    template <bool FIRST>
    void sweep(const Syndrome* syndrome, int budget) {
        const int blocks = graph.blocks(Layout::CHECKS);
        for (int row = graph.layers - 1; row >= 0; row--) {  // converges a little sooner than forward
            const Layer& layer = graph.layer[row];
            int chosen[MAX_Z], count = 0;  // listed first, since a branch on each would mispredict
            for (int block = 0; block < blocks; block++) {
                chosen[count] = block;
                count += !syndrome || syndrome->fails_in<Layout::CHECKS>(row, block);
            }
            for (int i = 0; i < count && blocks_updated < budget; i++, blocks_updated++) {
                if (M <= 4 && layer.degree == 7) {
                    layout.template update<FIRST, M <= 4 ? 7 : 0>(layer, chosen[i]);
                } else if (M <= 4 && layer.degree == 8) {
                    layout.template update<FIRST, M <= 4 ? 8 : 0>(layer, chosen[i]);
                } else {
                    layout.template update<FIRST, 0>(layer, chosen[i]);
                }
            }
        }
    }

    // Users with equal gains cannot be told apart, so their syndrome never clears although
    // the SUM is right. A right SUM stops changing, and modulo 2 it is a codeword.
    bool sum_has_settled(int stalls) {
        const Decisions previous = sums;
        beliefs.decide_sums(sums);
        return stalls > 1 && memcmp(previous.bytes, sums.bytes, n) == 0 &&
               Syndrome(graph, sums, 1).weight == 0;
    }

    void write_codewords(uint8_t* __restrict sum_bits, float* __restrict soft) const {
        const uint8_t* __restrict word = combinations.bytes;
        for (int i = 0, end = k; i < end; i++) {
            uint8_t sum = 0;
            UNROLL for (int user = 0; user < M; user++) sum += word[i] >> user & 1;
            sum_bits[i] = sum;
        }
        for (int user = 0; soft && user < M; user++) {
            for (int i = 0, end = n; i < end; i++) soft[user * end + i] = (word[i] >> user & 1) * 2 - 1;
        }
    }
};

template <int M>
bool decode_all(const LdpcJob& job) {
    if constexpr (M < 8) {
        if (job.users > M) return decode_all<M + 1>(job);
    }
    const Graph graph(job);
    const size_t bytes = Decoder<M>::Layout::vectors(graph) * sizeof(Floats);
    void* memory;
    if (posix_memalign(&memory, 64, bytes) != 0) return false;
    Decoder<M> decoder(job, graph, (Floats*)memory);
    for (ptrdiff_t index = 0; index < job.codewords; index++) decoder.decode(index);
    free(memory);
    return true;
}

}  // namespace

bool THIS_VARIANT(ldpc_decode)(const LdpcJob* job) {
    [[maybe_unused]] const FlushDenormals flush;
    return decode_all<1>(*job);
}
