"""The parameter server's radio, as a training loop uses it."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

from aircomp.errors import InputError, require_integer
from aircomp.mac.radios import make_radio
from aircomp.mac.server.coordinator import Coordinator
from aircomp.mac.server.observers import Observers
from aircomp.mac.server.request import checked_request
from aircomp.mac.server.result import RoundResult
from aircomp.profile import Profile, require_profile


class Server:
    """Opens the profile's radio, and runs one round at a time."""

    def __init__(self, profile: Profile) -> None:
        self._set_up(profile, Observers())
        try:
            with self._receiving():
                pass  # a missing radio is an error now, not after the training
        except BaseException:
            self.close()
            raise

    def _set_up(self, profile: Profile, observers: Observers) -> None:
        require_profile(profile)
        self._profile, self._next_round = profile, 0
        self._is_closed = False
        self._radio = make_radio(profile, transmits=True)
        self._coordinator = Coordinator(profile, self._radio, observers)

    @contextmanager
    def _receiving(self) -> Iterator[None]:
        if self._radio.is_receiving:
            yield
            return
        with self._radio.receiving():
            self._coordinator.downlink.resume()
            yield

    def run_round(
        self,
        devices: Iterable[int],
        length: int,
        *,
        scale: float | None = None,
        round_id: int | None = None,
        value_bits: int | None = None,
    ) -> RoundResult:
        """Collect the mean of `length` values from each of `devices`.

        Without a `scale`, the round uses the one that the previous round's clip counts suggest.
        Rounds are numbered from 0, or on from the last `round_id`. `value_bits` stands in for the
        profile's.
        """
        if self._is_closed:
            raise InputError("this Server is closed; make a new one")
        request = checked_request(self._profile, devices, length, scale, value_bits)
        number = self._next_round if round_id is None else round_id
        number = require_integer("the round number", number, 0, 2**32 - 1)
        self._next_round = (number + 1) % 2**32
        with self._receiving():
            return self._coordinator.run(request, number)

    def close(self) -> None:
        self._is_closed = True
        self._coordinator.pool.close()
        self._radio.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ObservedServer(Server):
    """`Server` for the commands, the daemon and trials: the same rounds, with a view inside.

    Making one loads every kernel, but touches no hardware.
    """

    def __init__(self, profile: Profile, observers: Observers) -> None:
        self._set_up(profile, observers)
        self.radio, self.downlink = self._radio, self._coordinator.downlink
        self.receiver, self.pool = self._coordinator.receiver, self._coordinator.pool

    def receiving(self) -> AbstractContextManager[None]:
        """Keeps the radio on between rounds; the owner then reads it with `downlink.wait`."""
        return self._receiving()
