import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import aircomp
from aircomp.mac.trigger import Trigger

TRIGGER = Trigger(
    network=0,
    counter=5,
    round_id=70_000,
    round_tag=0xABCD,
    group=2,
    devices=(7, None, 9, 10),
    under_way=0b100,
    code="ldpc",
    symbols=513,
    value_bits=8,
    length=1_000_000,
    scale=0.5,
    frames=(range(3), range(8, 9)),
    start_delay=200_000,
    spacing=50_000,
    transmit_power_db=8.0,
    target_power_db=-45.0,
)
VALUES_A_FRAME = 139
# Short frames and waits, so that a round takes little air.
BRISK = {
    "frame.symbols": 54,
    "receiver.backend": "native",
    "mac.start_delay": "10 ms",
    "mac.frame_spacing": 0,
    "mac.max_burst": "30 ms",
    "mac.device_timeout": "100 ms",
}
# The same for the profile `adaptive`, with choices that do not depend on this machine's speed.
ADAPTIVE = {"frame.symbols": 162, "mac.minimize": "air-time", "mac.start_delay": "10 ms"}
_FREQUENCIES = itertools.count(5_800_000_000, 1000)


def own_air(name="4user", **settings):
    """A profile on a frequency that no other test uses. `a__b` stands for `a.b`."""
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    frequency = {"radio.center_frequency": next(_FREQUENCIES)}
    return aircomp.load_profile(name, BRISK | frequency | overrides)


@contextmanager
def sending(devices, vectors, **options):
    """Each device sends on a thread. Gives the futures of their deliveries."""
    with ThreadPoolExecutor(len(devices)) as pool:
        futures = [
            pool.submit(device.send, vector, **{"timeout": 60, **options})
            for device, vector in zip(devices, vectors, strict=True)
        ]
        for device, future in zip(devices, futures, strict=True):
            while not (device.is_listening or future.done()):
                time.sleep(0.001)
        yield futures
