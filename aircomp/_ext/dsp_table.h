// How the signal-processing kernels are called. Each is a plain C++ function of arrays and
// numbers, and its own signature tells the caller what to check.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "dispatch.h"

// A contiguous array of up to three axes, or a number.
struct Argument {
    void* data;
    ptrdiff_t size, shape[3];
    double number;
};

constexpr int MAX_ARGUMENTS = 24;

struct KernelEntry {
    const char* name;  // null at the end of the table
    // Two letters an argument: r(ead), w(rite) or n(umber), and then NumPy's character for the type.
    const char* signature;
    double (*call)(const Argument*);  // may throw std::bad_alloc
    bool is_brief;                    // not worth giving up the GIL for
};

const KernelEntry* dsp_kernels_baseline();
const KernelEntry* dsp_kernels_avx2();
const KernelEntry* dsp_kernels_avx512();
inline const KernelEntry* dsp_kernels(int simd) { return VARIANT_FOR(simd, dsp_kernels)(); }
