// Runs the SIMD kernels without Python: jobs on standard input, results on standard output.
// Every array is allocated at its exact size, so that a sanitizer sees any overrun.

#include <stdio.h>
#include <stdlib.h>

#include <vector>

#include "fsjd_job.h"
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

void run_ldpc() {
    const auto sizes = take<int32_t>(3);
    const int layers = sizes[0], z = sizes[1], users = sizes[2], n = 24 * z;
    const auto base = take<int32_t>(24 * layers);
    const auto symbols = take<float>(2 * n), gains = take<float>(2 * users * n);
    const auto noise = take<double>(1);
    std::vector<uint8_t> sum_bits((24 - layers) * z), converged(1);
    std::vector<int32_t> iterations(1);
    std::vector<float> soft(users * n);
    const LdpcJob job = {base.data(), layers, z, users, 40, 1, 1,
                         symbols.data(), gains.data(), noise.data(),
                         sum_bits.data(), converged.data(), iterations.data(), soft.data()};
    if (!ldpc_decode_baseline(&job)) exit(3);
    give(sum_bits);
    give(converged);
    give(soft);
}

void run_fsjd() {
    const auto sizes = take<int32_t>(2);
    const int users = sizes[0], steps = sizes[1];
    const auto full_scale = take<float>(1), costs = take<float>(2 * steps << users);
    std::vector<uint8_t> inputs(steps);
    const FsjdJob job = {users, steps, costs.data(), full_scale[0], inputs.data()};
    if (!fsjd_decode_baseline(&job)) exit(3);
    give(inputs);
}

int main() {
    for (int kind; (kind = getchar()) != EOF;) kind == 'L' ? run_ldpc() : run_fsjd();
}
