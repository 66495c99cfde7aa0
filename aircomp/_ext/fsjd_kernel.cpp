// Viterbi decoding over the joint trellis of M encoders, with int16 path metrics.
// Compiled once per instruction set.
//
// User u's last six inputs, newest lowest, are bits 6u to 6u + 5 of the joint state. Vector lanes
// run along user 0's state. A branch's label has user u's two coded bits at 2u and 2u + 1.
//
// Both generators tap the newest and the oldest input, so flipping either flips both coded bits.
// The Q = 2^M branches into a state therefore differ in their first coded bits. Those ride in the
// low M bits of the branch metric: one minimum then selects the survivor and says which it is.

#include <stdlib.h>

#include "fsjd_job.h"
#include "simd_integers.h"

namespace {

constexpr int MEMORY = 6;
constexpr int WIDTH = 2 * LANES;
constexpr int ROW = 64 / WIDTH;  // vectors for user 0's states
constexpr int HALF_ROW = ROW / 2;

typedef uint16_t Unsigned __attribute__((vector_size(BYTES)));

// The coded bits for the latest seven inputs: generators 133 and 171, with the newest input lowest.
constexpr int label_of(int inputs) {
    return __builtin_parity(inputs & 0155) | __builtin_parity(inputs & 0117) << 1;
}

template <int... LANE>
INLINE Shorts labels_of_lanes(std::integer_sequence<int, LANE...>) {
    return Shorts{label_of(2 * LANE)...};
}

template <int FROM, int... LANE>
INLINE Shorts interleaved(Shorts a, Shorts b, std::integer_sequence<int, LANE...>) {
    return SHUFFLED(Shorts, a, b, (FROM + LANE / 2 + LANE % 2 * WIDTH)...);
}

constexpr auto EACH_SHORT = std::make_integer_sequence<int, WIDTH>();

// pair[0] and pair[1] get a[0], b[0], a[1], b[1] and so on.
INLINE void store_interleaved(Shorts* pair, Shorts a, Shorts b) {
#if defined(X86_INTRINSIC) && AIRCOMP_LANES == 16
    // Shuffling shorts across a whole vector takes three operations, and this two.
    const __m512i low = _mm512_unpacklo_epi16((__m512i)a, (__m512i)b), high = _mm512_unpackhi_epi16((__m512i)a, (__m512i)b);
    pair[0] = (Shorts)_mm512_permutex2var_epi64(low, _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11), high);
    pair[1] = (Shorts)_mm512_permutex2var_epi64(low, _mm512_setr_epi64(4, 5, 12, 13, 6, 7, 14, 15), high);
#else
    pair[0] = interleaved<0>(a, b, EACH_SHORT);
    pair[1] = interleaved<WIDTH / 2>(a, b, EACH_SHORT);
#endif
}

// four[label] in each lane.
INLINE Shorts look_up(const int16_t* four, Shorts labels) {
#if defined(X86_INTRINSIC) && AIRCOMP_LANES > 4
    int64_t packed;
    memcpy(&packed, four, sizeof packed);
    const Shorts bytes = labels * 0x0202 + 0x0100;
#if AIRCOMP_LANES == 16
    return (Shorts)_mm512_shuffle_epi8(_mm512_set1_epi64(packed), (__m512i)bytes);
#else
    return (Shorts)_mm256_shuffle_epi8(_mm256_set1_epi64x(packed), (__m256i)bytes);
#endif
#else
    Shorts picked = {};
    UNROLL for (int16_t label = 0; label < 4; label++) picked |= (labels == label) & four[label];
    return picked;
#endif
}

template <int M>
class Viterbi {
    static constexpr int Q = 1 << M, LABELS = Q * Q;
    static constexpr int16_t TAG = Q - 1;
    static constexpr int STATES = 1 << MEMORY * M;
    // A group is one value of the other users' five newest inputs: Q / 2 rows in, Q / 2 rows out.
    static constexpr int GROUPS = 1 << 5 * (M - 1);
    // One vector holds the decisions of this many, which must come from one group.
    static constexpr int PACKED = M == 3 ? 4 : HALF_ROW * Q < 8 ? HALF_ROW * Q : 8;
    static constexpr int DECISIONS = STATES / WIDTH / PACKED;

    // Any state can be reached from the best in six steps, so metrics differ by at most six
    // branches. They are kept relative to state 0's, and adding a branch makes seven: with this
    // limit on one coded bit's cost they cannot overflow, whatever the SNR or length.
    static constexpr int MAX_COST = (INT16_MAX - Q) / (2 * (MEMORY + 1) * Q);

    // Decisions are traced back a block at a time, and corrected from a whole block later.
    // They take a third or less of the memory that each step's metrics would.
    // Survivors merge within some 50 steps.
    static constexpr int BLOCK = 256;

    Shorts metrics[2][STATES / WIDTH];
    Shorts decisions[2 * BLOCK][DECISIONS];
    int16_t branches[BLOCK][LABELS];
    int traced[2 * BLOCK];  // the state after each step, on the path that was last traced back

    // Groups whose other users send the same coded bits are of a kind, and share branch metrics.
    // Taken kind by kind, those stay in registers. Three users' metrics outgrow the cache, and
    // are better read in order.
    static constexpr int KINDS = LABELS / 4, RUN = M < 3 ? GROUPS / KINDS : 1;
    struct Group {
        int kind, row, first_decision;
    } groups[GROUPS];

public:
    void decode(const FsjdJob& job) {
        int counts[KINDS] = {};
        for (int group = 0; group < GROUPS; group++) {
            int row = 0, kind = 0;
            for (int other = 0; other < M - 1; other++) {
                const int state = group >> 5 * other & 31;
                row |= state << MEMORY * other, kind |= label_of(2 * state) << 2 * other;
            }
            groups[RUN > 1 ? kind * RUN + counts[kind]++ : group] = {kind, row * ROW, group * (DECISIONS / GROUPS)};
        }
        for (ptrdiff_t first = 0; first < job.steps; first += BLOCK) {
            const ptrdiff_t end = first + BLOCK < job.steps ? first + BLOCK : job.steps;
            quantize(job, first, end);
            if (first == 0) start();
            for (ptrdiff_t t = first ? first : MEMORY; t < end; t++)
                step(branches[t - first], metrics[t & 1], metrics[~t & 1], decisions[t % (2 * BLOCK)]);
            // The tail ends in state 0, and before that any state will do.
            trace_back(job.inputs, first, end);
        }
    }

private:
    // Bit u of the result is bit `offset + stride * u` of `packed`, and the reverse.
    static constexpr int gathered(int packed, int stride, int offset) {
        int bits = 0;
        for (int user = 0; user < M; user++) bits |= (packed >> (offset + stride * user) & 1) << user;
        return bits;
    }
    static constexpr int spread(int bits, int stride) {
        int packed = 0;
        for (int user = 0; user < M; user++) packed |= (bits >> user & 1) << stride * user;
        return packed;
    }

    void quantize(const FsjdJob& job, ptrdiff_t first, ptrdiff_t end) {
        const float scale = MAX_COST / job.full_scale;
        int16_t costs[BLOCK * 2 * Q];
        for (int i = 0; i < (end - first) * 2 * Q; i++) {
            const float cost = job.costs[first * 2 * Q + i] * scale + 0.5f;
            costs[i] = (int)(cost < MAX_COST ? cost : MAX_COST) << M;
        }
        for (int t = 0; t < end - first; t++) {
            UNROLL for (int label = 0; label < LABELS; label++) {
                const int firsts = gathered(label, 2, 0), seconds = gathered(label, 2, 1);
                branches[t][label] = costs[2 * t * Q + firsts] + costs[(2 * t + 1) * Q + seconds] + firsts;
            }
        }
    }

    // After six steps from state 0 exactly one path leads to each state.
    void start() {
        int origin = 0;
        for (int state = 0; state < STATES; state++) {
            int metric = 0;
            for (int t = 0; t < MEMORY; t++) {
                int label = 0;
                for (int user = 0; user < M; user++)
                    label |= label_of((state >> MEMORY * user & 63) >> (MEMORY - 1 - t)) << 2 * user;
                metric += branches[t][label] & ~TAG;
            }
            if (state == 0) origin = metric;
            metrics[0][state / WIDTH][state % WIDTH] = metric - origin;
        }
    }

    INLINE void step(const int16_t* branch, const Shorts* __restrict before, Shorts* __restrict after,
                     Shorts* __restrict decided) const {
        // Labels are linear in the state, so a vector's branch metrics depend only on the label of
        // its first lane.
        Shorts all[KINDS][4];
        const int16_t origin = before[0][0];
        UNROLL for (int label = 0; label < LABELS; label++) {
            const Shorts labels = labels_of_lanes(EACH_SHORT) ^ (int16_t)(label & 3);
            all[label / 4][label % 4] = look_up(branch + (label & ~3), labels) - origin;
        }
        for (const Group* run = groups; run < groups + GROUPS; run += RUN) {
            const Shorts* by_label[Q / 2];
            UNROLL for (int p = 0; p < Q / 2; p++) by_label[p] = all[(M > 1 ? run->kind : 0) ^ 3 * spread(p, 2)];
            _Pragma("GCC unroll 1") for (const Group* group = run; group < run + RUN; group++) {
                const ptrdiff_t row = M > 1 ? group->row : 0;
                advance(by_label, before + row, after + 2 * row, decided + (M > 1 ? group->first_decision : 0));
            }
        }
    }

    static INLINE void advance(const Shorts* const* by_label, const Shorts* in, Shorts* out, Shorts* decided) {
        Shorts packed = {};
        UNROLL for (int j = 0; j < HALF_ROW; j++) {
            Shorts from[Q], cost[Q];
            UNROLL for (int p = 0; p < Q; p++) {
                from[p] = in[32 * spread(p >> 1, MEMORY) * ROW + (p & 1) * HALF_ROW + j];
                cost[p] = by_label[p >> 1][label_of(2 * WIDTH * j) ^ 3 * (p & 1)];
            }
            UNROLL for (int other_inputs = 0; other_inputs < Q / 2; other_inputs++) {
                Shorts to[2];
                UNROLL for (int own_input = 0; own_input < 2; own_input++) {
                    const int input = 2 * other_inputs + own_input, place = (j * Q + input) % PACKED;
                    Shorts best = from[0] + cost[input];
                    UNROLL for (int p = 1; p < Q; p++) best = smaller(from[p] + cost[p ^ input], best);
                    to[own_input] = best & (int16_t)~TAG;
                    // What the first one brings along above its tag is never read.
                    packed = place ? (Shorts)((Unsigned)packed << M) | (best & TAG) : best;
                    if (place == PACKED - 1) *decided++ = packed;
                }
                store_interleaved(out + spread(other_inputs, MEMORY) * ROW + 2 * j, to[0], to[1]);
            }
        }
    }

    // Through the block from `first` to `end`, and on through the one before until the paths meet.
    void trace_back(uint8_t* inputs, ptrdiff_t first, ptrdiff_t end) {
        int state = 0;
        for (ptrdiff_t t = end - 1; t >= (first ? first - BLOCK : 0); t--) {
            int& known = traced[t & (2 * BLOCK - 1)];
            if (t < first && known == state) return;
            known = state;
            const int input = inputs[t] = gathered(state, MEMORY, 0);
            unsigned older = 0, without_oldest = 0;  // five bits a user; first coded bits if the oldest is 0
            UNROLL for (int user = 0; user < M; user++) {
                const int own = state >> MEMORY * user & 63;
                older |= own >> 1 << 5 * user;
                without_oldest |= (label_of(own) & 1) << user;
            }
            state = state >> 1 & 31 * spread(Q - 1, MEMORY);
            if (t >= MEMORY) {
                const unsigned vector = older / WIDTH * Q + input;
                const Shorts& packed = decisions[t & (2 * BLOCK - 1)][vector / PACKED];
                const int firsts = packed[older % WIDTH] >> M * (PACKED - 1 - vector % PACKED);
                state |= 32 * spread(firsts ^ without_oldest, MEMORY);
            }
        }
    }
};

template <int M>
bool decode(const FsjdJob& job) {
    void* memory;
    if (posix_memalign(&memory, 64, sizeof(Viterbi<M>)) != 0) return false;
    static_cast<Viterbi<M>*>(memory)->decode(job);
    free(memory);
    return true;
}

}  // namespace

bool THIS_VARIANT(fsjd_decode)(const FsjdJob* job) {
    return job->users == 1 ? decode<1>(*job) : job->users == 2 ? decode<2>(*job) : decode<3>(*job);
}
