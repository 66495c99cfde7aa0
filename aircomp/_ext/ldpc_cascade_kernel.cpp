// The cascade: a cheap pass first, and the joint decoder for the users that it leaves open.
// Compiled once per instruction set.
//
// The cheap pass alternates a joint update of the symbols with a binary pass for each user.

#include "ldpc_symbols.h"
#include "scratch.h"

namespace {

constexpr int MAX_USERS = 8;
// The cheap pass gives up after this many turns without a new low in failing checks.
constexpr int PATIENCE = 16, GLANCE_PATIENCE = 2;

// Taking only the cheapest combination overrates what is known, so the users trust each other less.
INLINE Bytes three_quarters(Bytes x) { return halfway(x, halfway(x, Bytes{})); }

// Everything that does not depend on the number of users at compile time.
class Users {
public:
    Users(const LdpcJob& job, const Graph& graph)
        : job(job),
          graph(graph),
          rotations(graph),
          n(COLUMNS * job.z),
          k((COLUMNS - job.layers) * job.z),
          seen(job.looks * n),
          spare(2 * (1 + job.users) * seen + job.users * n),
          memory(job.users * BinaryWord::vectors(graph)),
          signs(job.users * (n + BYTES)) {
        for (int user = 0; user < job.users; user++)
            words[user].attach(graph, rotations, memory + user * BinaryWord::vectors(graph));
    }

    const LdpcJob& job;
    const Graph& graph;
    const Rotations rotations;
    const int n, k, seen;  // the last is the symbols of all looks
    const Scratch<float> spare;  // for one codeword's symbols, gains and soft symbols
    BinaryWord words[MAX_USERS];
    unsigned open;  // a bit for each user that has found no codeword

    // `update_symbols(is_first)` renews the open users' beliefs. Returns the turns taken.
    template <typename Update>
    INLINE int iterate(Update update_symbols) {
        open = (1 << job.users) - 1;
        for (int user = 0; user < job.users; user++) words[user].forget_messages();
        int turns = 0, fewest = INT32_MAX, stalls = 0;
        const int patience = failures < job.max_failures ? PATIENCE : GLANCE_PATIENCE;
        bool has_news = true;
        while (open && turns < job.max_iterations && stalls < patience) {
            if (has_news) update_symbols(turns == 0);
            const bool is_alone = !(open & (open - 1));
            const int failing = pass_open_users(has_news);
            has_news = !is_alone;
            stalls = failing < fewest ? 0 : stalls + 1;
            fewest = failing < fewest ? failing : fewest;
            turns++;
        }
        return turns;
    }

    NOINLINE void hand_over(ptrdiff_t index) {
        for (int user = 0; user < job.users; user++) {
            decide(user);
            uint8_t* __restrict const bits = job.cheap_pass->bits_of(job.cheap_pass->owner, index, user);
            const int8_t* __restrict const own = signs_of(user);
            for (int i = 0, end = k; i < end; i++) bits[i] = own[i] > 0;
        }
    }

    NOINLINE void finish(ptrdiff_t index) {
        uint8_t* __restrict const sum_bits = job.sum_bits + index * k;
        for (int user = 0; user < job.users; user++) {
            if (!is_open(user)) decide(user);
        }
        if (open) {
            decode_jointly(index);
        } else {
            memset(sum_bits, 0, k);
        }
        for (int user = 0; user < job.users; user++) {
            if (is_open(user)) continue;
            const int8_t* __restrict const own = signs_of(user);
            for (int i = 0, end = k; i < end; i++) sum_bits[i] += own[i] > 0;
            if (!job.soft_symbols) continue;
            float* __restrict const soft = job.soft_symbols + (index * job.users + user) * n;
            for (int i = 0, end = n; i < end; i++) soft[i] = own[i];
        }
    }

    INLINE bool is_open(int user) const { return open >> user & 1; }

private:
    const Scratch<Bytes> memory;
    const Scratch<int8_t> signs;  // [user][bit]: the symbols sent, -1 or 1
    ptrdiff_t failures = 0;

    int8_t* signs_of(int user) const { return signs + user * (n + BYTES); }

    NOINLINE int pass_open_users(bool is_unshifted) {
        int all_failing = 0;
        for (int user = 0; user < job.users; user++) {
            if (!is_open(user)) continue;
            words[user].pass(is_unshifted);
            const int failing = words[user].failing_checks();
            if (!failing && !words[user].has_undecided_bit()) open &= ~(1 << user);
            all_failing += failing;
        }
        return all_failing;
    }

    void decide(int user) {
        for (int column = 0; column < COLUMNS; column++) {
            for (int block = 0; block < rotations.blocks; block++) {
                const SignedBytes sent = (words[user].get(column, block) >= 0) | 1;
                store_at(signs_of(user) + column * job.z + block * BYTES, sent);
            }
        }
    }

    // Takes the decoded users out of the symbols, which leaves a smaller collision.
    void decode_jointly(ptrdiff_t index) {
        float *__restrict const symbols = spare, *const gains = spare + 2 * seen;
        float* const soft = gains + 2 * job.users * seen;
        memcpy(symbols, job.symbols + 2 * index * seen, 2 * seen * sizeof(float));
        int users = 0;
        for (int user = 0; user < job.users; user++) {
            const float* const gain = job.gains + 2 * (index * job.users + user) * seen;
            if (is_open(user)) {
                memcpy(gains + 2 * users++ * seen, gain, 2 * seen * sizeof(float));
                continue;
            }
            for (int first = 0; first < 2 * seen; first += 2 * n) {
                for (int i = 0; i < 2 * n; i++) symbols[first + i] -= gain[first + i] * signs_of(user)[i / 2];
            }
        }
        const LdpcJob smaller_job = {
            job.base, job.layers, job.z, users, job.max_iterations, job.max_failures - failures, 1,
            symbols, gains, job.noise_variance + index,
            job.sum_bits + index * k, job.converged + index, job.iterations + index,
            job.soft_symbols ? soft : nullptr, job.looks};
        if (!THIS_VARIANT(ldpc_decode)(&smaller_job)) throw std::bad_alloc();
        failures += !job.converged[index];
        for (int user = 0, taken = 0; job.soft_symbols && user < job.users; user++) {
            if (is_open(user))
                memcpy(job.soft_symbols + (index * job.users + user) * n, soft + taken++ * n, n * sizeof(float));
        }
    }
};

template <int M>
class Cascade {
public:
    explicit Cascade(Users& users)
        : users(users),
          blocks(users.rotations.blocks),
          memory(SymbolCosts<M>::vectors(users.graph)),
          evidence(COLUMNS * blocks * M),
          costs(users.graph, memory) {}

    void decode_all() {
        const LdpcJob& job = users.job;
        const CheapPass* const cheap = job.cheap_pass;
        for (ptrdiff_t index = 0; index < job.codewords; index++) {
            if (cheap) cheap->next_gains(cheap->owner, users.spare);
            const float* const gains = cheap ? users.spare : job.gains + 2 * index * M * users.seen;
            const auto demap = job.looks == 1 ? &SymbolCosts<M>::template demap<true> : &SymbolCosts<M>::template demap<false>;
            (costs.*demap)(job.symbols + 2 * index * users.seen, gains, job.looks, job.noise_variance[index]);
            const int turns = users.iterate([&](bool is_first) { update_symbols(is_first); });
            job.converged[index] = !users.open, job.iterations[index] = turns;
            if (users.open && cheap) return;
            cheap ? users.hand_over(index) : users.finish(index);
        }
    }

private:
    Users& users;
    const int blocks;
    const Scratch<Bytes> memory;
    const Scratch<SignedBytes> evidence;  // [column][block][user]: the symbols' part of the beliefs
    SymbolCosts<M> costs;

    NOINLINE void update_symbols(bool is_first) {
        const unsigned open = users.open;
        for (int column = 0; column < COLUMNS; column++) {
            SignedBytes beliefs[M][MAX_BLOCKS];
            for (int block = 0; block < blocks; block++) {
                SignedBytes *const own = evidence + (column * blocks + block) * M, from_checks[M] = {};
                Bytes penalty[M][2] = {};
                UNROLL for (int user = 0; user < M; user++) {
                    if (is_first) break;
                    const SignedBytes belief = users.words[user].get(column, block);
                    if (open >> user & 1) {
                        from_checks[user] = minus(belief, own[user]);
                        const Bytes raised = (Bytes)from_checks[user] ^ 128, zero = Bytes{} + 128;
                        penalty[user][0] = three_quarters(minus(zero, raised));
                        penalty[user][1] = three_quarters(minus(raised, zero));
                    } else {
                        penalty[user][0] = (Bytes)(belief < 0), penalty[user][1] = ~penalty[user][0];
                    }
                }
                costs.evidence(column, block, penalty, own);
                UNROLL for (int user = 0; user < M; user++) {
                    beliefs[user][block] = plus(from_checks[user], own[user]);
                    own[user] = minus(beliefs[user][block], from_checks[user]);
                }
            }
            UNROLL for (int user = 0; user < M; user++) {
                if (open >> user & 1) users.words[user].put(column, beliefs[user]);
            }
        }
    }
};

template <int M>
void decode_all(Users& users) {
    if constexpr (M < MAX_USERS) {
        if (users.job.users > M) return decode_all<M + 1>(users);
    }
    Cascade<M>(users).decode_all();
}

}  // namespace

bool THIS_VARIANT(ldpc_cascade)(const LdpcJob* job) try {
    [[maybe_unused]] const FlushDenormals flush;
    const Graph graph(*job);
    Users users(*job, graph);
    decode_all<1>(users);
    return true;
} catch (const std::bad_alloc&) {
    return false;
}
