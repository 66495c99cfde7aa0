// Runs the SIMD kernels without Python: jobs on standard input, results on standard output.
// Every array is allocated at its exact size, so that a sanitizer sees any overrun.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <vector>

#include "dsp_table.h"
#include "fsjd_job.h"
#include "ldpc_job.h"

template <typename T>
std::vector<T> take(size_t count) {
    std::vector<T> values(count);
    if (count && fread(values.data(), sizeof(T), count, stdin) != count) exit(2);
    return values;
}

template <typename T>
void give(const std::vector<T>& values) {
    fwrite(values.data(), sizeof(T), values.size(), stdout);
}

void run_ldpc(bool (*kernel)(const LdpcJob*)) {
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
    if (!kernel(&job)) exit(3);
    give(sum_bits);
    give(converged);
    give(soft);
}

bool cheap_pass_alone(const LdpcJob* whole) {
    LdpcJob job = *whole;
    const int k = (24 - job.layers) * job.z;
    struct Owner {
        const LdpcJob& job;
        std::vector<uint8_t> bits;
    } owner = {job, std::vector<uint8_t>(job.users * k)};
    const CheapPass cheap = {
        [](void* own, float* gains) {
            const LdpcJob& job = static_cast<Owner*>(own)->job;
            memcpy(gains, job.gains, 2 * job.users * 24 * job.z * sizeof(float));
        },
        [](void* own, ptrdiff_t, int user) {
            Owner& owner = *static_cast<Owner*>(own);
            return owner.bits.data() + user * (owner.bits.size() / owner.job.users);
        },
        &owner};
    job.cheap_pass = &cheap;
    const bool had_memory = ldpc_cascade_baseline(&job);
    for (int i = 0; i < job.users * k; i++) job.sum_bits[i % k] += owner.bits[i];
    return had_memory;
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

void run_dsp() {
    const auto name = take<char>(32);
    const KernelEntry* entry = dsp_kernels_baseline();
    while (strcmp(entry->name, name.data()) != 0) entry++;
    Argument given[MAX_ARGUMENTS];
    std::vector<char> arrays[MAX_ARGUMENTS];
    for (int i = 0; entry->signature[2 * i]; i++) {
        if (entry->signature[2 * i] == 'n') {
            given[i].number = take<double>(1)[0];
            continue;
        }
        const auto sizes = take<int64_t>(5);
        arrays[i] = take<char>(sizes[0]);
        given[i] = {sizes[0] ? arrays[i].data() : (void*)given, sizes[1], {sizes[2], sizes[3], sizes[4]}, 0};
    }
    const double result = entry->call(given);
    for (int i = 0; entry->signature[2 * i]; i++) {
        if (entry->signature[2 * i] == 'w') give(arrays[i]);
    }
    give(std::vector<double>{result});
}

int main() {
    for (int kind; (kind = getchar()) != EOF;) {
        if (kind == 'L') run_ldpc(ldpc_decode_baseline);
        if (kind == 'C') run_ldpc(ldpc_cascade_baseline);
        if (kind == 'H') run_ldpc(cheap_pass_alone);
        if (kind == 'F') run_fsjd();
        if (kind == 'K') run_dsp();
    }
}
