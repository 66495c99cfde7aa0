// Where a frame's coded bits and pilots lie. phy/grid.py builds the tables, and explains them.
#pragma once

#include "dsp_types.h"

namespace {

constexpr int WIDE = 56;  // the used subcarriers, padded to whole vectors
constexpr int MOST_ROWS = 81, MOST_CELLS = MOST_ROWS * DATA;  // of a block

// For version 1: which of a symbol's rails each rail of its data is.
static constexpr int source_of(int rail) { return 2 * CARRIERS.data_column[rail / 2] + rail % 2; }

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

    // From a symbol's WIDE subcarriers into its block, which has room for the pilots at its end.
    INLINE void scatter(int symbol, const Complex* row, Complex* block) const {
        const uint16_t* const own = places_of(symbol);
        if (is_spread) {
            UNROLL for (int k = 0; k < USED; k++) memcpy(block + own[k], row + k, sizeof(Complex));
            return;
        }
        drop_pilots(rails(row), rails(block + own[0]), std::make_integer_sequence<int, 2 * DATA / LANES>());
    }

private:
    // Version 1's data lie in order, between fixed pilots, so each vector of them is a shuffle of two.
    template <int VECTOR, int... LANE>
    static INLINE Floats data_vector(const float* row, std::integer_sequence<int, LANE...>) {
        constexpr int FIRST = source_of(VECTOR * LANES) / LANES * LANES;
        return SHUFFLED(Ints, load(row + FIRST), load(row + FIRST + LANES),
                        std::integral_constant<int, source_of(VECTOR * LANES + LANE) - FIRST>::value...);
    }

    template <int... VECTOR>
    static INLINE void drop_pilots(const float* row, float* out, std::integer_sequence<int, VECTOR...>) {
        (store(out + VECTOR * LANES, data_vector<VECTOR>(row, EACH_LANE)), ...);
    }
};

// The slot that sends a pilot.
INLINE int pilot_owner(int symbol, int position, int slots) { return (symbol + position) % slots; }

}  // namespace
