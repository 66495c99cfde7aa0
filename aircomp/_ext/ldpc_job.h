// What the joint LDPC kernel is asked to do.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "dispatch.h"

// With this the cascade runs only its cheap pass, and stops at the first codeword that does not
// converge. It asks for each codeword's gains in turn, and where to put each user's source bits.
struct CheapPass {
    void (*next_gains)(void* owner, float* gains);
    uint8_t* (*bits_of)(void* owner, ptrdiff_t codeword, int user);
    void* owner;
};

// With n = 24 z coded bits and k = (24 - layers) z source bits a codeword:
struct LdpcJob {
    const int32_t* base;  // [layers][24] cyclic shifts, -1 for an empty block
    int layers;           // at most 12
    int z;                // 27, 54 or 81
    int users;            // 1 to 8
    int max_iterations;
    ptrdiff_t max_failures;  // after this many failed codewords the rest get only a glance
    ptrdiff_t codewords;
    const float* symbols;          // [codewords][looks][n] complex
    const float* gains;            // [codewords][users][looks][n] complex
    const double* noise_variance;  // [codewords]
    uint8_t* sum_bits;             // out: [codewords][k]
    uint8_t* converged;            // out: [codewords]
    int32_t* iterations;           // out: [codewords]
    float* soft_symbols;           // out: [codewords][users][n], or null
    int looks = 1;                 // at the same bits, whose squared distances add up
    const CheapPass* cheap_pass = nullptr;  // in place of `gains` and `sum_bits`
};

DISPATCHED_KERNEL(ldpc_decode, LdpcJob)
DISPATCHED_KERNEL(ldpc_cascade, LdpcJob)
