// Runs the LDPC kernel without Python: jobs on standard input, results on standard output.
// Every array is allocated at its exact size, so that a sanitizer sees any overrun.

#include <stdio.h>
#include <stdlib.h>

#include <vector>

#include "ldpc_job.h"

template <typename T>
std::vector<T> take(size_t count) {
    std::vector<T> values(count);
    if (fread(values.data(), sizeof(T), count, stdin) != count) exit(2);
    return values;
}

template <typename T>
void give(const std::vector<T>& values) {
    fwrite(values.data(), sizeof(T), values.size(), stdout);
}

int main() {
    for (int jobs = take<int32_t>(1)[0]; jobs > 0; jobs--) {
        const auto sizes = take<int32_t>(4);
        const int layers = sizes[0], z = sizes[1], users = sizes[2], words = sizes[3], n = 24 * z;
        const auto base = take<int32_t>(24 * layers);
        const auto symbols = take<float>(2 * words * n), gains = take<float>(2 * words * users * n);
        const auto noise = take<double>(words);
        std::vector<uint8_t> sum_bits(words * (24 - layers) * z), converged(words);
        std::vector<int32_t> iterations(words);
        std::vector<float> soft(words * users * n);
        const LdpcJob job = {base.data(), layers, z, users, 40, words, words,
                             symbols.data(), gains.data(), noise.data(),
                             sum_bits.data(), converged.data(), iterations.data(), soft.data()};
        if (!ldpc_decode_baseline(&job)) return 3;
        give(sum_bits);
        give(converged);
        give(soft);
    }
}
