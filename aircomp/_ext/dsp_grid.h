// Where a frame's coded bits and pilots lie. phy/grid.py builds the tables, and explains them.
#pragma once

#include "dsp_types.h"

namespace {

constexpr int WIDE = 56;  // the used subcarriers, padded to whole vectors
constexpr int ROW_VECTORS = 2 * WIDE / LANES;
constexpr int MOST_ROWS = 81, MOST_CELLS = MOST_ROWS * DATA;  // of a block

// For version 1: which of a symbol's rails each rail of its data is.
static constexpr int source_of(int rail) { return 2 * CARRIERS.data_column[rail / 2] + rail % 2; }

INLINE void store_row(Complex* row, const Floats* vectors) {
    UNROLL for (int v = 0; v < ROW_VECTORS; v++) store(rails(row) + v * LANES, vectors[v]);
}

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
        Floats vectors[ROW_VECTORS];
        UNROLL for (int v = 0; v < ROW_VECTORS; v++) vectors[v] = load(rails(row) + v * LANES);
        drop_pilots(vectors, block + own[0]);
    }

    // Version 1's data lie in order, between fixed pilots, so each vector of them is a shuffle of two.
    static INLINE void drop_pilots(const Floats* row, Complex* data) {
        store_data(row, rails(data), std::make_integer_sequence<int, 2 * DATA / LANES>());
    }

private:
    template <int VECTOR, int... LANE>
    static INLINE Floats data_vector(const Floats* row, std::integer_sequence<int, LANE...>) {
        constexpr int FIRST = source_of(VECTOR * LANES) / LANES;
        return SHUFFLED(Ints, row[FIRST], row[FIRST + 1],
                        std::integral_constant<int, source_of(VECTOR * LANES + LANE) - FIRST * LANES>::value...);
    }

    template <int... VECTOR>
    static INLINE void store_data(const Floats* row, float* out, std::integer_sequence<int, VECTOR...>) {
        (store(out + VECTOR * LANES, data_vector<VECTOR>(row, EACH_LANE)), ...);
    }
};

// The slot that sends a pilot.
INLINE int pilot_owner(int symbol, int position, int slots) { return (symbol + position) % slots; }

}  // namespace
