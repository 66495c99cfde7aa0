"""An edge device, as a training loop uses it."""

import math
import secrets
import time
from typing import Self

from numpy.typing import ArrayLike

from aircomp.errors import InputError, require_integer, require_seconds
from aircomp.mac.device.burst import OutgoingVector
from aircomp.mac.device.responder import Delivery, Responder, UpdateSource
from aircomp.mac.trigger import MAX_DEVICE_ID, Trigger
from aircomp.payload.levels import require_value_bits
from aircomp.payload.quantizer import sendable_vector
from aircomp.profile import Profile, require_profile


class Device:
    """Opens the profile's radio. It transmits only in `send`, and only when a trigger names it.

    `seed` fixes the stochastic rounding.
    """

    def __init__(self, profile: Profile, device_id: int, *, seed: int | None = None) -> None:
        require_profile(profile)
        self.device_id = require_integer("the device number", device_id, 0, MAX_DEVICE_ID)
        self._seed = None if seed is None else require_integer("the seed", seed, 0, 2**63 - 1)
        self._is_closed = False
        self._responder = Responder(profile, self.device_id)
        with self._responder.radio.receiving():
            pass  # a missing radio is an error now, not after the training

    @property
    def is_listening(self) -> bool:
        """Whether a `send` on another thread would hear a trigger now."""
        return self._responder.radio.is_receiving

    def send(
        self, vector: ArrayLike, *, round_id: int | None = None, timeout: float | None = None
    ) -> Delivery:
        """Send `vector` in the next round that names this device, and return when that is over.

        With `round_id`, other rounds go unanswered. Raises TimeoutError if no round begins within
        `timeout` seconds.
        """
        if self._is_closed:
            raise InputError("this Device is closed; make a new one")
        source = array_source(vector, "the vector", self.device_id, round_id, self._seed)
        waiting = math.inf if timeout is None else require_seconds("the timeout", timeout)
        deadline = time.monotonic() + waiting
        delivery = self._responder.serve(
            source, lambda has_begun: not has_begun and time.monotonic() > deadline
        )
        if delivery is None:
            raise TimeoutError(explain_silence(self._responder, self.device_id))
        return delivery

    def close(self) -> None:
        self._is_closed = True
        self._responder.radio.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def array_source(
    vector: ArrayLike, name: str, device_id: int, round_id: int | None, seed: int | None
) -> UpdateSource:
    if round_id is not None:
        require_integer("the round number", round_id, 0, 2**32 - 1)
    seed = secrets.randbits(63) if seed is None else seed
    update = OutgoingVector(sendable_vector(vector, name), device_id, seed)

    def source(trigger: Trigger) -> OutgoingVector | None:
        if round_id not in (None, trigger.round_id):
            return None
        if trigger.length != len(update.vector):
            raise InputError(
                f"round {trigger.round_id} asks for {trigger.length} values, but {name} has "
                f"{len(update.vector)}; nothing was sent, so start a round of the right length"
            )
        remedy = "nothing was sent, so start the round with the plan's value_bits"
        require_value_bits(update.vector, trigger.value_bits, name, remedy)
        return update

    return source


def explain_silence(responder: Responder, device_id: int) -> str:
    listener = responder.listener
    if not responder.radio.counts.samples:
        cause = "the radio delivered no samples; run `aircomp doctor`"
    elif listener.ignored:
        cause = f"triggers were ignored because {listener.ignored.most_common(1)[0][0]}"
    elif listener.admitted:
        cause = f"{listener.admitted} triggers were for other devices or rounds"
    else:
        cause = "no trigger was heard; check the server, frequency, rate, gains and mac.network"
    return f"no round began for device {device_id}: {cause}"
