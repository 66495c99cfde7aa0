"""The only place where tests of the kernels and the estimates touch the stages' records."""

from aircomp._ext import dsp
from aircomp._ext.simd import FASTEST
from aircomp.codes.ldpc import base_matrix, block_size
from aircomp.phy.transmitter import shape_of
from aircomp.receiver.decode.inputs import factors_of
from aircomp.receiver.demodulate import demodulate
from aircomp.receiver.detect import Detection
from aircomp.receiver.estimate.looks import Look
from aircomp.receiver.genie import true_look
from aircomp.simulation.rounds import collisions_of
from tests.helpers import simulate


def spectra_of(samples, shape, rough_offset=None, clock_per_offset=0.0):
    """Of a frame that begins with the first sample."""
    detection = Detection(0, samples, False, rough_offset)
    ((spectra,),) = demodulate([detection], shape, clock_per_offset)
    return spectra


def true_frames(profile, frames=1, devices=None, **channel):
    """Each simulated frame's spectra, and the model of its true channel."""
    collisions = collisions_of(simulate(profile, frames, devices, **channel))
    truths = (true_look(collision, shape_of(profile)) for collision in collisions)
    return [(truth.spectra, truth.model) for truth in truths]


def decode_cheaply(spectra, model, shape, code, bits):
    """Fills `bits` (device, codeword, layer and bit). Gives the turns taken, or 0 if it failed."""
    inputs = factors_of((Look(0, shape, spectra, model),))
    matrix = base_matrix(code), block_size(code)
    return dsp.decode_cheaply(FASTEST, *inputs, *matrix, 40, bits)
