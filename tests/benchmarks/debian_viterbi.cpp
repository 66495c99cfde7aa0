// Single-user Viterbi decoders of the same code from Debian's libraries, for ctypes.
// `soft` has two bytes a step, from 0 (surely a zero) to 255; `bits` gets one byte a step.

#include <itpp/comm/convcode.h>
#include <volk/volk.h>

#include <vector>

extern "C" {
#include <fec.h>

// VOLK has only the add-compare-select kernel, so the branch table and traceback are ours.
void with_volk(unsigned char* soft, int steps, unsigned char* bits) {
    alignas(64) unsigned char table[64], metrics[2][64];
    for (int state = 0; state < 32; state++) {
        table[state] = 255 * __builtin_parity(2 * state & 0155);
        table[32 + state] = 255 * __builtin_parity(2 * state & 0117);
    }
    for (int state = 0; state < 64; state++) metrics[0][state] = state ? 63 : 0;
    std::vector<uint64_t> decisions(steps);
    volk_8u_x4_conv_k7_r2_8u(metrics[1], metrics[0], soft, (unsigned char*)decisions.data(), steps - 6, 6, table);
    for (int step = steps - 1, state = 0; step >= 0; step--) {
        bits[step] = state & 1;
        state = state >> 1 | (decisions[step] >> state & 1) << 5;
    }
}

void with_libfec(unsigned char* soft, int steps, unsigned char* bits) {
    int generators[] = {0155, 0117};
    set_viterbi27_polynomial(generators);
    void* decoder = create_viterbi27(steps - 6);
    init_viterbi27(decoder, 0);
    update_viterbi27_blk(decoder, soft, steps);
    std::vector<unsigned char> packed(steps / 8 + 1);
    chainback_viterbi27(decoder, packed.data(), steps - 6, 0);
    delete_viterbi27(decoder);
    for (int step = 0; step < steps - 6; step++) bits[step] = packed[step / 8] >> (7 - step % 8) & 1;
}

void with_itpp(unsigned char* soft, int steps, unsigned char* bits) {
    itpp::Convolutional_Code code;
    code.set_generator_polynomials(itpp::ivec("0133 0171"), 7);
    itpp::vec received(2 * steps);
    for (int i = 0; i < 2 * steps; i++) received[i] = 127.5 - soft[i];
    const itpp::bvec decoded = code.decode_tail(received);
    for (int step = 0; step < steps - 6; step++) bits[step] = decoded[step].value();
}
}
