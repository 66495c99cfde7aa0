// What the full-state joint Viterbi kernel is asked to do.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "dispatch.h"

struct FsjdJob {
    int users;           // 1 to 3
    ptrdiff_t steps;     // source bits, at least 7; the last 6 are zero
    const float* costs;  // [steps][2 coded bits][2^users], none negative
    float full_scale;    // larger costs count as this
    uint8_t* inputs;     // out: [steps], the users' source bits, user u in bit u
};

DISPATCHED_KERNEL(fsjd_decode, FsjdJob)
