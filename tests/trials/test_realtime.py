import numpy as np

from aircomp import Receiver
from aircomp.trials import realtime
from tests.helpers import profile_for, samples_of, simulate


def test_a_frame_that_lacks_a_device_counts_in_neither_throughput_nor_latency():
    profile = profile_for(4, 513)
    rounds = [
        simulate(profile, 1, round_id=number, snr_db=14, weak_device_db=weak_db)
        for number, weak_db in enumerate([0, 25, 0])
    ]
    samples = np.concatenate([samples_of(air) for air in rounds])
    assert [found.count[0] for found in Receiver(profile).receive(samples)] == [4, 3, 4]
    assert realtime.measure_throughput(samples, profile, 1).frames_verified == 2
    assert len(realtime.measure_latency(samples, profile)) == 2
