import pytest

from aircomp import load_profile
from aircomp.mac.pacing import Pacer
from aircomp.phy.uplink import frame_shape


def test_frames_are_paced_to_the_decoder():
    pacer, shape = (
        Pacer(load_profile("4user"), threads=1, seconds_a_frame=0.001),
        frame_shape(4, 513),
    )
    assert pacer.spacing(shape) == 42_320 + 160 + 1000
    assert pacer.frames_in_burst(shape, pacer.spacing(shape)) == 230
    for _ in range(1000):
        pacer.note_frame(shape, 0.02)
    assert pacer.spacing(shape) == pytest.approx(250_000, rel=0.01)
    pacer.note_drops(shape, 250_000)
    assert pacer.spacing(shape) == pytest.approx(375_000, rel=0.01)
    assert pacer.spacing(frame_shape(8, 513)) > 3 * 375_000 > 5 * pacer.spacing(frame_shape(1, 513))
