// Where a frame's coded bits and pilots lie. phy/grid.py builds the tables, and explains them.
#pragma once

#include "dsp_types.h"

namespace {

constexpr int WIDE = 56;  // the used subcarriers, padded to whole vectors
constexpr int MOST_ROWS = 81, MOST_CELLS = MOST_ROWS * DATA;  // of a block

struct Grid {
    const uint16_t* const places;  // [symbol][used subcarrier]
    const int symbols, rows, blocks, cells;
    const bool is_spread;

    // `rows` is the number of symbols in a block, and negative if they are spread over the frame.
    Grid(Array<const uint16_t> places, int signed_rows)
        : places(places),
          symbols(places.shape[0]),
          rows(abs(signed_rows)),
          blocks(symbols / rows),
          cells(rows * DATA),
          is_spread(signed_rows < 0) {}

    INLINE int stride() const { return is_spread ? blocks : 1; }
    INLINE int first_symbol(int block) const { return is_spread ? block : block * rows; }
    INLINE int block_of(int symbol) const { return is_spread ? symbol % blocks : symbol / rows; }
    INLINE const uint16_t* places_of(int symbol) const { return places + symbol * USED; }

    // From a symbol's used subcarriers into its block, which has room for the pilots at its end.
    INLINE void scatter(int symbol, const Complex* row, Complex* block) const {
        const uint16_t* const own = places_of(symbol);
        if (is_spread) {
            UNROLL for (int k = 0; k < USED; k++) memcpy(block + own[k], row + k, sizeof(Complex));
            return;
        }
        // Version 1's data lie in order, between fixed pilots.
        UNROLL for (int p = 0; p <= PILOTS; p++) {
            const int from = p ? CARRIERS.pilot_column[p - 1] + 1 : 0, to = p < PILOTS ? CARRIERS.pilot_column[p] : USED;
            memcpy(block + own[0] + from - p, row + from, (to - from) * sizeof(Complex));
        }
    }
};

// The slot that sends a pilot.
INLINE int pilot_owner(int symbol, int position, int slots) { return (symbol + position) % slots; }

}  // namespace
