import json

import numpy as np
import pytest

from aircomp import ConvolutionalCode, InputError
from aircomp.codes.convolutional import message_of
from tests.helpers import random_messages, reference_data


def annex_g(table):
    return np.array(
        list(json.loads(reference_data("annex_g/bits.json").read_text())[table]), np.uint8
    )


def test_the_signal_field_of_annex_g():
    signal = annex_g("G7_signal_bits")
    np.testing.assert_array_equal(
        ConvolutionalCode(24).encode(signal), annex_g("G8_signal_coded_bits")
    )
    interleaved = ConvolutionalCode(24, interleaved=True).encode(signal)
    np.testing.assert_array_equal(interleaved, annex_g("G9_signal_interleaved_bits"))


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_codeword_gives_its_message_back(interleaved):
    code = ConvolutionalCode(240, interleaved=interleaved)
    messages = random_messages(np.random.default_rng(0), code, (2, 3))
    np.testing.assert_array_equal(message_of(code, code.encode(messages)), messages)


def test_the_first_data_symbol_of_annex_g():
    coded = ConvolutionalCode(150).encode(np.pad(annex_g("G16_scrambled_first_144_bits"), (0, 6)))
    punctured_to_three_quarters = coded[:288].reshape(-1, 6)[:, [0, 1, 2, 5]].reshape(-1)
    np.testing.assert_array_equal(
        punctured_to_three_quarters, annex_g("G18_first_symbol_coded_bits")
    )


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="k must be a whole number from 7"):
        ConvolutionalCode(6)
    with pytest.raises(InputError, match="multiple of 24"):
        ConvolutionalCode(25, interleaved=True)
    with pytest.raises(InputError, match="end in 6 zeros"):
        ConvolutionalCode(7).encode([0, 1, 0, 0, 0, 0, 0])
