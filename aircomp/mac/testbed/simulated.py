"""Devices that answer on simulated air with their known vectors, each on a thread."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from aircomp.errors import InputError
from aircomp.mac.device.responder import Responder
from aircomp.mac.server import ObservedServer
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import RoundRequest, checked_request
from aircomp.mac.testbed.known_vectors import known_update
from aircomp.profile import Profile

MAX_DEVICES = 64
MAX_VALUES = 40_000_000  # of all devices together
_NETWORK_VALUES = 10_000
_PAUSE_SECONDS = 1.0


def require_room(request: RoundRequest) -> None:
    if len(request.devices) > MAX_DEVICES or len(request.devices) * request.length > MAX_VALUES:
        raise InputError(
            f"simulated air holds {MAX_DEVICES} devices and {MAX_VALUES} values in all; "
            "ask for fewer, or set radio.device"
        )


@contextmanager
def simulated_devices(profile: Profile, request: RoundRequest) -> Iterator[None]:
    """They are listening when the block begins."""
    require_room(request)
    over = threading.Event()

    def serve(responder: Responder, device_id: int) -> None:
        responder.serve(
            lambda trigger: known_update(device_id, trigger.round_id, trigger.length),
            lambda _: over.is_set(),
        )

    responders = {device_id: Responder(profile, device_id) for device_id in request.devices}
    threads = [
        threading.Thread(
            target=serve, args=(responder, device_id), name="aircomp-device", daemon=True
        )
        for device_id, responder in responders.items()
    ]
    try:
        for thread, responder in zip(threads, responders.values(), strict=True):
            thread.start()
            while thread.is_alive() and not responder.radio.is_receiving:
                thread.join(0.001)
        yield
    finally:
        over.set()
        for thread in threads:
            if thread.is_alive():
                thread.join()


@contextmanager
def simulated_network(profile: Profile) -> Iterator[None]:
    """A server and its devices run short rounds, so that a listener has something to hear."""
    request = checked_request(profile, range(profile.frame.slots), _NETWORK_VALUES, scale=1.0)
    over = threading.Event()
    server = ObservedServer(profile, Observers(is_cancelled=over.is_set))

    def run_rounds() -> None:
        for round_id in itertools.count():
            if over.wait(_PAUSE_SECONDS if round_id else 0.05):
                return
            with simulated_devices(profile, request):
                server.run_round(request.devices, request.length, scale=request.scale)

    thread = threading.Thread(target=run_rounds, name="aircomp-server", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        server.close()
