// Layered joint belief propagation, as in aircomp/_ext. OpenCL C 1.2; follows messages.cl.
//
// A work-group of any size decodes one codeword at a time, from symbols to SUM bits. Its items
// share out the Z checks of a layer, which touch different bits. Neighbouring items use
// neighbouring messages, so their accesses coalesce.
//
// The host defines USERS, Z, LAYERS, EDGES (non-empty blocks), MIN_DEGREE, MAX_DEGREE,
// LOCAL_BELIEFS (1 if the beliefs fit in local memory) and PRIVATE_SPECTRA (1 if a check's
// transforms fit in registers).

#define COLUMNS 24
#define N (COLUMNS * Z)
#define K ((COLUMNS - LAYERS) * Z)

// aircomp/_ext explains these.
#define LIKELIHOOD_FLOOR_LOG2 -30.0f
#define MESSAGE_FLOOR 1e-6f
#define PATIENCE 16

// Checks are tested, and near the end skipped, in blocks of 8.
#define BLOCKS_IN_LAYER ((Z + 7) / 8)
#define BLOCKS (LAYERS * BLOCKS_IN_LAYER)
// A column's decisions are stored twice over, so that any cyclic shift of them is contiguous.
#define DOUBLED (2 * Z + 8)

#if LOCAL_BELIEFS
#define BELIEF_SPACE local
#define BELIEF_FENCE CLK_LOCAL_MEM_FENCE
#else
#define BELIEF_SPACE global
#define BELIEF_FENCE (CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE)
#endif

#define SHARE_OUT(i, count) for (int i = get_local_id(0); i < (count); i += get_local_size(0))

// Unrolled to the largest degree, so that private arrays are only indexed by constants.
#if PRIVATE_SPECTRA
#define EACH_EDGE(edge) _Pragma("unroll") for (int edge = 0; edge < MAX_DEGREE; edge++)
#else
#define EACH_EDGE(edge) for (int edge = 0; edge < MAX_DEGREE; edge++)
#endif

typedef struct {
    int degree, first_edge;
    int column[MAX_DEGREE], shift[MAX_DEGREE];
} Layer;

// What one work-group keeps in global memory.
typedef struct {
    Part messages[EDGES * Z * PARTS];
#if !LOCAL_BELIEFS
    Part beliefs[N * PARTS];
#endif
#if !PRIVATE_SPECTRA
    Part spectra[Z][MAX_DEGREE * PARTS];
#endif
} Workspace;

// weight = 2^(-|scale * (symbol - sum of +-gain)|^2), multiplied over the looks
INLINE void demap(global const float2* symbols, global const float2* gains, int looks, float scale,
                  BELIEF_SPACE Part* out) {
    Part exponent[PARTS], nearest = -MAXFLOAT;
    EACH_PART(part) exponent[part] = 0.0f;
    for (int look = 0; look < looks; look++) {
        EACH_PART(part) {
            Part re = symbols[look * N].x, im = symbols[look * N].y;
#pragma unroll
            for (int user = 0; user < USERS; user++) {
                re -= symbols_of(user, part) * gains[(user * looks + look) * N].x;
                im -= symbols_of(user, part) * gains[(user * looks + look) * N].y;
            }
            re *= scale;
            im *= scale;
            exponent[part] -= re * re + im * im;
        }
    }
    EACH_PART(part) nearest = larger(exponent[part], nearest);
    nearest = largest(nearest);
    EACH_PART(part) out[part] = power_of_two(larger(exponent[part] - nearest, LIKELIHOOD_FLOOR_LOG2));
}

// `first`: this check has sent no message yet, so there is none to take back.
INLINE void update_check(constant Layer* layer, int row, bool first, BELIEF_SPACE Part* beliefs,
                         global Workspace* workspace) {
    const int degree = layer->degree;
    global Part* sent = workspace->messages + (layer->first_edge * Z + row) * PARTS;
#if PRIVATE_SPECTRA
    Part spectra[MAX_DEGREE * PARTS];
#else
    global Part* spectra = workspace->spectra[row];
#endif
    // What each bit believes without this check waits in registers if there is room, and otherwise
    // in the place of the belief.
#if PRIVATE_SPECTRA && Q <= 4
    Part extrinsics[MAX_DEGREE];
#define EXTRINSIC(edge, part) extrinsics[edge]
#else
#define EXTRINSIC(edge, part) beliefs[place[edge] + part]
#endif
    uint place[MAX_DEGREE];
    Part x[PARTS];

    EACH_EDGE(edge) {
        if (edge < MIN_DEGREE || edge < degree) {
            const uint shifted = row + layer->shift[edge];
            place[edge] = (layer->column[edge] * Z + min(shifted, shifted - Z)) * PARTS;
            Part extrinsic[PARTS];
            EACH_PART(part) {
                extrinsic[part] = beliefs[place[edge] + part];
                if (!first) extrinsic[part] /= sent[edge * Z * PARTS + part];
                x[part] = extrinsic[part];
            }
            walsh_hadamard(x);
            const float normalizer = 1.0f / x[0].s0;
            EACH_PART(part) {
                EXTRINSIC(edge, part) = extrinsic[part] * normalizer;
                spectra[edge * PARTS + part] = x[part] * normalizer;
            }
        } else {
            EACH_PART(part) spectra[edge * PARTS + part] = 1.0f;
        }
    }

    // Each spectrum becomes the product of the others.
    EACH_PART(part) {
        Part before[MAX_DEGREE], product = 1.0f;
        EACH_EDGE(edge) {
            before[edge] = product;
            product *= spectra[edge * PARTS + part];
        }
        product = 1.0f;
        EACH_EDGE(from_end) {
            const int edge = MAX_DEGREE - 1 - from_end;
            const Part own = spectra[edge * PARTS + part];
            spectra[edge * PARTS + part] = before[edge] * product;
            product *= own;
        }
    }

    EACH_EDGE(edge) {
        if (edge < MIN_DEGREE || edge < degree) {
            EACH_PART(part) x[part] = spectra[edge * PARTS + part];
            walsh_hadamard(x);
            EACH_PART(part) {
                const Part message = larger(x[part], Q * MESSAGE_FLOOR);
                sent[edge * Z * PARTS + part] = message;
                beliefs[place[edge] + part] = EXTRINSIC(edge, part) * message;
            }
        }
    }
}

INLINE uchar likeliest_combination(BELIEF_SPACE const Part* belief) {
    // The combination rides in the low mantissa bits, so one maximum finds it.
    Part best = 0.0f;
    EACH_PART(part) {
        const PartBits tagged = (bits_of(belief[part]) & ~(Q - 1)) | (LANE_NUMBERS + part * WIDTH);
        best = part ? larger(best, as_part(tagged)) : as_part(tagged);
    }
    return as_int(largest(best).s0) & (Q - 1);
}

INLINE float total_of(Part x) {
#define STEP(bit) x += SWAP_##bit(x);
    EACH_LANE_BIT(STEP)
#undef STEP
    return x.s0;
}

INLINE uchar likeliest_sum(BELIEF_SPACE const Part* belief) {
    float best = -1.0f;
    uchar best_sum = 0;
#pragma unroll
    for (int sum = 0; sum <= USERS; sum++) {
        Part weights = 0.0f;
        EACH_PART(part) {
            weights += popcount(LANE_NUMBERS + part * WIDTH) == sum ? belief[part] : (Part)0.0f;
        }
        const float weight = total_of(weights);
        best_sum = weight > best ? sum : best_sum;
        best = weight > best ? weight : best;
    }
    return best_sum;
}

INLINE float expected_symbol(BELIEF_SPACE const Part* belief, int user) {
    Part weights = 0.0f, signed_weights = 0.0f;
    EACH_PART(part) {
        weights += belief[part];
        signed_weights += belief[part] * symbols_of(user, part);
    }
    return total_of(signed_weights) / total_of(weights);
}

// How many of a block's checks the decisions fail, in the bits that `users` masks.
INLINE int failures_in(constant Layer* layers, int block, local const uchar* decisions, uchar users) {
    constant Layer* layer = layers + block / BLOCKS_IN_LAYER;
    const int first = block % BLOCKS_IN_LAYER * 8;
    uchar8 parity = 0;
    EACH_EDGE(edge) {
        if (edge < MIN_DEGREE || edge < layer->degree)
            parity ^= vload8(0, decisions + layer->column[edge] * DOUBLED + layer->shift[edge] + first);
    }
    const char8 in_layer = (char8)(0, 1, 2, 3, 4, 5, 6, 7) < (char8)(Z - first);
    const uint2 failing = as_uint2(((parity & users) != (uchar8)0) & in_layer);
    return (popcount(failing.x) + popcount(failing.y)) / 8;
}

// The sum of `value` over the work-group. Reads of the beliefs before it precede writes after it.
INLINE int group_total(int value, local int* total) {
    barrier(BELIEF_FENCE);
    if (get_local_id(0) == 0) *total = 0;
    barrier(CLK_LOCAL_MEM_FENCE);
    if (value) atomic_add(total, value);
    barrier(CLK_LOCAL_MEM_FENCE);
    return *total;
}

#define EACH_BIT(column, row) \
    for (int column = 0; column < COLUMNS; column++) SHARE_OUT(row, Z)

kernel void decode(constant Layer* layers,
                   global const float2* symbols,  // [words][looks][N]
                   global const float2* gains,    // [words][USERS][looks][N]
                   global const float* scales,    // [words]: sqrt(log2(e) / noise variance)
                   int words, int looks,
                   int max_iterations,
                   int wants_soft,
                   global Workspace* workspaces,  // one a work-group
                   global uchar* sum_bits,        // [words][K]
                   global int2* outcomes,         // [words]: converged, iterations
                   global float* soft_symbols) {  // [words][USERS][N]
    global Workspace* workspace = workspaces + get_group_id(0);
#if LOCAL_BELIEFS
    local Part beliefs[N * PARTS];
#else
    global Part* beliefs = workspace->beliefs;
#endif
    local uchar combinations[COLUMNS * DOUBLED], sums[COLUMNS * DOUBLED], block_fails[BLOCKS];
    local int total;
    SHARE_OUT(i, COLUMNS * DOUBLED) combinations[i] = sums[i] = 0;

    for (int word = get_group_id(0); word < words; word += get_num_groups(0)) {
        barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE);
        SHARE_OUT(bit, N) {
            demap(symbols + word * looks * N + bit, gains + word * USERS * looks * N + bit, looks, scales[word],
                  beliefs + bit * PARTS);
        }
        barrier(BELIEF_FENCE);

        int work = 0, next_work = BLOCKS, fewest_failing = N, stalls = 0, failing;
        bool mop_up = false, settled = false;
        do {
            for (int layer = LAYERS - 1; layer >= 0; layer--) {
                SHARE_OUT(row, Z) {
                    if (!mop_up || block_fails[layer * BLOCKS_IN_LAYER + (row >> 3)])
                        update_check(layers + layer, row, work == 0, beliefs, workspace);
                }
                barrier(BELIEF_FENCE);
            }
            work += next_work;

            EACH_BIT(column, row) {
                local uchar* decision = combinations + column * DOUBLED + row;
                decision[0] = decision[Z] = likeliest_combination(beliefs + (column * Z + row) * PARTS);
            }
            barrier(CLK_LOCAL_MEM_FENCE);
            int counts = 0;  // failing checks in the low half, and their blocks in the high half
            SHARE_OUT(block, BLOCKS) {
                block_fails[block] = failures_in(layers, block, combinations, 0xFF);
                counts += block_fails[block] + (block_fails[block] ? 0x10000 : 0);
            }
            counts = group_total(counts, &total);
            failing = counts & 0xFFFF;
            stalls = failing < fewest_failing ? 0 : stalls + 1;
            fewest_failing = min(failing, fewest_failing);
            mop_up = stalls == 0 && 2 * failing <= 3 * BLOCKS;
            next_work = mop_up ? counts >> 16 : BLOCKS;

            // Users with equal gains never clear the checks. Their SUM is right once it stops
            // changing and is a codeword modulo 2. The barriers stay outside the conditions.
            int unsettled = stalls < 2;
            if (stalls) {
                EACH_BIT(column, row) {
                    local uchar* decision = sums + column * DOUBLED + row;
                    const uchar sum = likeliest_sum(beliefs + (column * Z + row) * PARTS);
                    unsettled |= sum != decision[0];
                    decision[0] = decision[Z] = sum;
                }
            }
            barrier(CLK_LOCAL_MEM_FENCE);
            if (!unsettled) SHARE_OUT(block, BLOCKS) unsettled += failures_in(layers, block, sums, 1);
            settled = group_total(unsettled, &total) == 0;
        } while (failing && !settled && stalls < PATIENCE && work + next_work <= max_iterations * BLOCKS);

        EACH_BIT(column, row) {
            const int bit = column * Z + row;
            const uchar combination = combinations[column * DOUBLED + row];
            BELIEF_SPACE const Part* belief = beliefs + bit * PARTS;
            if (bit < K) sum_bits[word * K + bit] = failing ? likeliest_sum(belief) : popcount(combination);
            if (wants_soft) {
#pragma unroll
                for (int user = 0; user < USERS; user++) {
                    soft_symbols[(word * USERS + user) * N + bit] =
                        failing ? expected_symbol(belief, user) : (combination >> user & 1) * 2 - 1;
                }
            }
        }
        if (get_local_id(0) == 0) outcomes[word] = (int2)(!failing || settled, (work + BLOCKS - 1) / BLOCKS);
    }
}
