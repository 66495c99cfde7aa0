"""A failed frame is decoded together with its repeats, and with nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from aircomp.phy.transmitter import frame_waveform, shape_of
from aircomp.profile.loading import with_overrides
from aircomp.radio.interface import Block
from aircomp.receiver import decode
from aircomp.receiver.chain import chain, in_turn, stages_for
from aircomp.receiver.decode.repeats import Repeats
from aircomp.receiver.estimate.looks import is_hopeless
from aircomp.simulation.channel import make_channel
from aircomp.simulation.collision import collide
from tests.helpers import header_for, profile_for, receive, simulate, version_2

WEAK_DB, STRONG_DB = 6.5, 14  # for four devices: one look is too little, and plenty
ALL = 0, 1, 2, 3


class Link:
    """Frames are named by `key`, and hold the bits that go with `content`."""

    def __init__(self, profile=None, **settings):
        self.profile = with_overrides(profile or version_2(4, 162), settings)
        self.repeats, self.rng = Repeats(lambda _: self.key, self.profile), np.random.default_rng(0)
        self.stages = stages_for(self.profile, decode.decoder_for(self.profile), self.repeats)

    def samples(self, snr_db, content=0, slots=(0, 1, 2, 3), repeat=0, **channel):
        count = shape_of(self.profile).layout.values_per_frame(8)
        self.levels = np.random.default_rng(content).integers(0, 255, (4, count))
        headers = {slot: header_for(slot, length=count, marks=(content,)) for slot in slots}
        waveforms = {
            slot: frame_waveform(header, self.levels[slot], self.profile, repeat=repeat)
            for slot, header in headers.items()
        }
        air = make_channel("indoor", snr_db=snr_db, **channel)
        return collide(waveforms, air, 10e6, self.rng, antennas=self.profile.radio.antennas).samples

    def send(self, snr_db, key=0, **options):
        """The slots that were decoded, whose sum is checked; and the earlier looks that helped."""
        self.key = key
        (checked,) = chain([Block(0, self.samples(snr_db, **options))], self.stages, in_turn)
        if not (part := checked.contribution):
            return None
        np.testing.assert_array_equal(part.level_sums, self.levels[[*part.header.slots]].sum(0))
        return part.header.slots, checked.frame.decoding.earlier_looks


@pytest.mark.parametrize(
    "profile", [profile_for(4, 162), version_2(4, 162), profile_for(2, 108, "conv")]
)
def test_two_looks_decode_what_one_cannot_and_are_then_let_go(profile):
    link, slots = Link(profile), ALL[: profile.frame.slots]
    snr_db = WEAK_DB if slots == ALL else 1
    assert link.send(snr_db, slots=slots) is None
    assert link.repeats.bytes > 0
    assert link.send(snr_db, slots=slots, repeat=profile.frame.version - 1) == (slots, 1)
    assert link.repeats.bytes == 0


def test_antennas_and_repeats_add_up():
    link = Link(**{"radio.antennas": 2})
    assert [link.send(1.3, repeat=repeat) for repeat in range(2)] == [None, (ALL, 2)]


def test_a_passive_receiver_decodes_every_cover_and_they_differ():
    link = Link()
    frames = [link.samples(STRONG_DB, repeat=repeat) for repeat in (2, 0, 3, 1)]
    assert [report.stage for report in receive(frames, link.profile)[1]] == ["accepted"] * 4
    header = header_for(0, marks=(0,))
    sent = [frame_waveform(header, link.levels[0], link.profile, repeat=r) for r in range(4)]
    assert np.abs(np.corrcoef(sent) - np.eye(4)).max() < 0.15


def test_looks_at_another_frame_are_not_used():
    link = Link()
    assert [link.send(WEAK_DB, key) for key in (0, 1, None, None, 1)] == [None] * 4 + [(ALL, 1)]
    link.repeats.forget()
    assert (link.repeats.bytes, link.send(WEAK_DB, 0)) == (0, None)


def test_looks_at_other_devices_are_not_used():
    link = Link()
    assert link.send(4, slots=(0, 1, 2)) is None
    assert link.send(4, slots=(0, 1, 3)) is None
    assert link.send(5, slots=(0, 1, 3), repeat=1) == ((0, 1, 3), 1)


def test_a_foreign_look_does_not_stop_a_frame_that_decodes_alone():
    link = Link(**{"receiver.decoder": "ldpc-jd"})  # which has no cheap pass to try it first
    assert link.send(WEAK_DB, content=1) is None
    assert link.send(9.8) == (ALL, 0)


def test_a_foreign_look_is_outweighed_within_the_usual_attempts():
    link = Link()
    assert link.send(WEAK_DB, content=1) is None
    assert any(link.send(WEAK_DB, repeat=repeat % 4) for repeat in range(1, 6))


def test_after_a_partial_frame_the_looks_at_the_rest_still_help():
    link = Link()
    assert link.send(13, slots=(0, 1), weak_device_db=15) == ((0,), 0)
    assert link.send(-3, slots=(1,), repeat=1) == ((1,), 1)
    assert link.send(-3, slots=(1,), repeat=1) is None


def test_the_memory_limit_holds_and_what_fits_still_helps():
    link = Link(**{"receiver.repeat_memory": "300 kB"})
    for key in range(link.repeats.frames + 3):
        link.send(WEAK_DB, key)
        assert 0 < link.repeats.bytes <= 300_000
    assert link.send(WEAK_DB, key, repeat=1) is None
    assert link.send(WEAK_DB, link.repeats.frames - 1, repeat=1) == (ALL, 1)


def test_off_keeps_nothing():
    link = Link(**{"receiver.repeat_memory": "off"})
    assert [link.send(WEAK_DB, repeat=repeat) for repeat in range(2)] == [None, None]


def hopeless_and_decoded(profile, snr_db, frames, **channel):
    """For each frame: whether a server would skip it, and whether any device decodes if not."""
    stages, verdicts = stages_for(profile, decode.decoder_for(profile)), []

    def judged(spectra):
        for found in stages.estimate(spectra):
            verdicts.append(bool(found.looks) and is_hopeless(found.looks))
            yield found

    for samples in simulate(profile, frames, snr_db=snr_db, **channel):
        for checked in chain([Block(0, samples)], replace(stages, estimate=judged), in_turn):
            yield verdicts[-1], checked.contribution is not None


@pytest.mark.parametrize(
    ("slots", "modulation", "rate", "antennas", "snr_db"),
    [
        (1, "bpsk", "1/2", 1, -2),
        (4, "bpsk", "1/2", 1, 7.5),
        (2, "qpsk", "1/2", 1, 7),
        (1, "16qam", "1/2", 1, 6.5),
        (1, "qpsk", "3/4", 1, 6.5),
        (4, "bpsk", "1/2", 2, 2),
    ],
)
def test_no_frame_that_would_decode_is_skipped_as_hopeless(
    slots, modulation, rate, antennas, snr_db
):
    profile = with_overrides(version_2(slots, 81, modulation, rate), {"radio.antennas": antennas})
    found = {
        pair for step in (-2, 0, 1) for pair in hopeless_and_decoded(profile, snr_db + step, 4)
    }
    assert (True, True) not in found
    assert {(True, False), (False, True)} <= found
