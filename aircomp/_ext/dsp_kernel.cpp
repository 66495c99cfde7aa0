// The table of signal-processing kernels. Compiled once per instruction set.

#include <type_traits>

#include "dsp_air.h"
#include "dsp_bits.h"
#include "dsp_correlate.h"
#include "dsp_dc.h"
#include "dsp_demodulate.h"
#include "dsp_estimate.h"
#include "dsp_fit.h"
#include "dsp_gains.h"
#include "dsp_modulate.h"
#include "dsp_search.h"
#include "dsp_tones.h"

namespace {

template <typename T> constexpr char TYPE = 0;
template <> constexpr char TYPE<uint8_t> = 'B';
template <> constexpr char TYPE<bool> = '?';
template <> constexpr char TYPE<uint16_t> = 'H';
template <> constexpr char TYPE<int32_t> = 'i';
template <> constexpr char TYPE<uint32_t> = 'I';
template <> constexpr char TYPE<int64_t> = 'l';
template <> constexpr char TYPE<float> = 'f';
template <> constexpr char TYPE<double> = 'd';
template <> constexpr char TYPE<Complex> = 'F';
template <> constexpr char TYPE<Complex128> = 'D';

template <typename Number>
struct Parameter {
    static constexpr char ACCESS = 'n', KIND = 'd';
    static Number from(const Argument& given) { return given.number; }
};

template <typename T>
struct Parameter<Array<T>> {
    static constexpr char ACCESS = std::is_const_v<T> ? 'r' : 'w', KIND = TYPE<std::remove_const_t<T>>;
    static Array<T> from(const Argument& given) {
        return {(T*)given.data, given.size, {given.shape[0], given.shape[1], given.shape[2]}};
    }
};

template <auto FUNCTION>
struct Exported;

template <typename... Types, double (*FUNCTION)(Types...)>
struct Exported<FUNCTION> {
    static_assert(sizeof...(Types) <= MAX_ARGUMENTS);
    static constexpr char SIGNATURE[][2] = {{Parameter<Types>::ACCESS, Parameter<Types>::KIND}..., {}};

    template <size_t... INDEX>
    static double unpack(const Argument* given, std::index_sequence<INDEX...>) {
        return FUNCTION(Parameter<Types>::from(given[INDEX])...);
    }

    static double call(const Argument* given) { return unpack(given, std::index_sequence_for<Types...>()); }

    static double call_without_denormals(const Argument* given) {
        [[maybe_unused]] const FlushDenormals flush;
        return call(given);
    }
};

// Work on samples releases the GIL. Work on bits and values is too brief for that, and is exact.
#define ON_SAMPLES(f) {#f, Exported<f>::SIGNATURE[0], Exported<f>::call_without_denormals, false}
#define ON_VALUES(f) {#f, Exported<f>::SIGNATURE[0], Exported<f>::call, true}

constexpr KernelEntry TABLE[] = {
    ON_SAMPLES(remove_dc),
    ON_SAMPLES(remove_tones),
    ON_SAMPLES(find_peaks),
    ON_SAMPLES(demodulate),
    ON_SAMPLES(estimate),
    ON_SAMPLES(expand_gains),
    ON_SAMPLES(decode_cheaply),
    ON_SAMPLES(correlate),
    ON_SAMPLES(fit_gains),
    ON_SAMPLES(smooth_phases),
    ON_SAMPLES(combination_costs),
    ON_VALUES(weighted_sum),
    ON_VALUES(add_up_if_sound),
    ON_VALUES(read_numbers),
    ON_VALUES(write_mean),
    ON_VALUES(encode_ldpc),
    ON_SAMPLES(modulate_symbols),
    ON_SAMPLES(propagate),
    ON_SAMPLES(propagate_fading),
    {},
};

}  // namespace

const KernelEntry* THIS_VARIANT(dsp_kernels)() { return TABLE; }
