"""Simulated air that the radios of one process share, on a virtual clock.

Air time is counted in nominal samples. A radio may read only as far as every other listening
radio has promised not to send, so results do not depend on how fast the machine is. The server
and listeners stand at one spot, and each device has its own link to that spot. Devices do
not hear each other. A radio sends from its first antenna.
While nobody listens, the clock follows the wall clock.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from msgspec import structs

from aircomp.errors import located
from aircomp.profile import Profile, schema
from aircomp.radio.interface import READ_SAMPLES, Beginning, Block, Radio
from aircomp.simulation.antennas import antenna_gains
from aircomp.simulation.channel import Channel, check_impairments
from aircomp.simulation.foreign_wifi import add_overlap
from aircomp.simulation.live_interference import LiveInterference
from aircomp.simulation.propagation import Propagation, draw_links, draw_propagation
from aircomp.simulation.transmitter_faults import as_transmitted
from aircomp.support.arrays import Complex, samples_shape

_MARGIN = 64  # samples on each side of a burst, for the filter's tails and the echoes
# What a radio calls "now" lies this far past what it has read. That is its promise to the others.
_LATENCY = READ_SAMPLES + 2 * _MARGIN
# Like a USRP, a stopped radio keeps what was not read, and gives that first when started again.
_KEPT_READS = 6
_NOISE_DB = -66.0
_NOISE_SAMPLES = 2**20
_FULL_POWER_DB = -12.0
_SAME_SPOT = Propagation(np.zeros(1), np.full(1, 0.05 + 0j), 0.0, 0.0, np.zeros(0))
_LONG_RUN_SECONDS = 1e4  # a fading link has its power only as a mean over such a time
_ECHO_SETTINGS = (
    "multipath",
    "delay_spread_ns",
    "responses_file",
    "doppler_hz",
    "antenna_correlation",
)
_WAIT_SECONDS = 0.05
_CATCH_UP_SECONDS = 0.02


class _Air:
    def __init__(self, settings: schema.Air) -> None:
        self.changed = threading.Condition()
        self.listening: list[SimulatedRadio] = []
        self.unfinished: list[tuple[SimulatedRadio, Block]] = []
        """Bursts that a radio which starts now would still hear, with their senders."""
        self.time = 0.0
        self.idle_since: float | None = None
        noise = np.random.default_rng(settings.seed).standard_normal(2 * _NOISE_SAMPLES, np.float32)
        self.noise = (noise * np.float32(10 ** (_NOISE_DB / 20) / math.sqrt(2))).view(np.complex64)


_CREATING = threading.Lock()


@cache
def _air_for(settings: schema.Air, frequency: float, rate: float) -> _Air:
    """Radios meet if their profiles agree on these."""
    return _Air(settings)


def _channel_of(settings: schema.Air, *names: str) -> Channel:
    return Channel(**{name: getattr(settings, name) for name in names})


def _draw_device_links(
    profile: Profile, place: int, rng: np.random.Generator
) -> Callable[[int], list[Propagation]]:
    """For any number of antennas, since only the radio at the other end knows how many it has."""
    settings, rate = profile.air, profile.radio.sample_rate
    snr_db = settings.weakest_snr + rng.random() * settings.path_loss_spread
    gain = 10 ** ((_NOISE_DB + snr_db - _FULL_POWER_DB) / 10)
    echoes = _channel_of(settings, *_ECHO_SETTINGS)

    @cache
    def links(antennas: int) -> list[Propagation]:
        own = rng if antennas == 1 else np.random.default_rng([settings.seed, place, antennas])
        return draw_links(echoes, antennas, gain, 0, rate, own, _LONG_RUN_SECONDS * rate)

    links(1)  # now, or what `rng` gives would depend on when it is first asked
    return links


class SimulatedRadio(Radio):
    """`device_id` fixes a device's place and oscillator; it is None at the server's spot."""

    def __init__(self, profile: Profile, device_id: int | None, transmits: bool) -> None:
        super().__init__(profile)
        settings, rate = profile.air, profile.radio.sample_rate
        # The weak antenna is at the server's spot.
        own = settings if device_id is None else structs.replace(settings, weak_antenna_db=0)
        with located("the profile's air section"):
            check_impairments(own, rate, profile.radio.antennas)
        with _CREATING:
            self._air = _air_for(settings, profile.radio.center_frequency, rate)
        place = 0 if device_id is None else device_id + 1
        # One that only listens stands beside the server, but has an oscillator of its own.
        self._rng = np.random.default_rng([settings.seed, place, *([] if transmits else [1])])
        self._speed = 1 + self._rng.uniform(-1, 1) * settings.oscillator_ppm * 1e-6
        self._first_tick = int(self._rng.integers(2**40))
        self._links: Callable[[int], list[Propagation]] | None = None
        """A device's links to a radio at the server's spot that has so many antennas."""
        if device_id is not None:
            self._links = _draw_device_links(profile, place, self._rng)
        self._impairments = settings
        self._phase_noise = _channel_of(settings, "linewidth_hz", "phase_jitter_deg")
        all_devices = profile.frame.slots * 10 ** ((_NOISE_DB + profile.mac.target_snr) / 10)
        self._interference = LiveInterference(
            structs.replace(profile, air=own), all_devices, place, self._speed
        )
        self._next_tick = 0
        self._arriving: list[Block] = []
        self._kept: deque[Block] = deque(maxlen=_KEPT_READS)
        self._due = 0.0

    def _start(self) -> Beginning:
        air = self._air
        with air.changed:
            if air.idle_since is not None:
                air.time += (time.monotonic() - air.idle_since) * self.settings.sample_rate
                air.idle_since = None
            self._next_tick = math.ceil(self._tick_at(air.time))
            air.listening.append(self)
            for sender, burst in air.unfinished:
                sender._deliver(burst, self)
        while self._kept and self._kept[-1].end > self._next_tick:
            self._kept.pop()
        return Beginning(self._next_tick)

    def stop(self) -> None:
        air = self._air
        with air.changed:
            if self not in air.listening:
                return
            air.listening.remove(self)
            air.idle_since = None if air.listening else time.monotonic()
            arriving, self._arriving = self._arriving, []
            air.changed.notify_all()
        starts = (self._next_tick + n * READ_SAMPLES for n in range(_KEPT_READS))
        self._kept.extend(self._heard(start, arriving) for start in starts)

    def close(self) -> None:
        self.stop()
        self._kept.clear()

    def now(self) -> int:
        return self._next_tick + _LATENCY

    def _read(self) -> Block | None:
        if self._kept:
            return self._kept.popleft()
        self._keep_to_real_time()
        start, end = self._next_tick, self._next_tick + READ_SAMPLES
        with self._air.changed:
            if not self._air.changed.wait_for(lambda: self._is_settled(end), _WAIT_SECONDS):
                return None
            arriving = self._arriving
            self._arriving = [burst for burst in arriving if burst.end > end]
            self._next_tick = end
            self._air.time = max(self._air.time, self._time_at(end))
            self._air.changed.notify_all()
        return self._heard(start, arriving)

    def _heard(self, start: int, arriving: list[Block]) -> Block:
        samples = np.empty(samples_shape(self.settings.antennas, READ_SAMPLES), np.complex64)
        for antenna in np.atleast_2d(samples):
            first = self._rng.integers(_NOISE_SAMPLES - READ_SAMPLES)
            antenna[:] = self._air.noise[first : first + READ_SAMPLES]
        for burst in arriving:
            add_overlap(burst, samples, start)
        self._interference.add_to(samples, start - self._first_tick)
        return Block(start, samples)

    def _keep_to_real_time(self) -> None:
        """Or an idle listener would spin."""
        now = time.monotonic()
        self._due = max(self._due, now - _CATCH_UP_SECONDS)
        if self._due > now:
            time.sleep(self._due - now)
        self._due += READ_SAMPLES / self.settings.sample_rate

    def _is_settled(self, tick: int) -> bool:
        """Whether everything that arrives before `tick` has been sent."""
        wanted = self._time_at(tick + _MARGIN)
        return all(wanted <= other._time_at(other.now()) for other in self._air.listening)

    def _write(self, start: int, burst: Complex) -> None:
        if start < self.now():
            self.counts.bursts_late += 1
            return
        burst = as_transmitted(burst, self._impairments, 10 ** (_FULL_POWER_DB / 10))
        air, padded = self._air, Block(start - _MARGIN, np.pad(burst, _MARGIN))
        with air.changed:
            air.unfinished = [(s, b) for s, b in air.unfinished if s._time_at(b.end) > air.time]
            air.unfinished.append((self, padded))
            others = list(air.listening)
        for other in others:
            self._deliver(padded, other)
        self.counts.bursts_acknowledged += 1

    def _deliver(self, burst: Block, other: "SimulatedRadio") -> None:
        if other is not self and not (self._links and other._links):
            arrival = self._as_heard_by(other, burst.start, burst.samples)
            with self._air.changed:
                other._arriving.append(arrival)

    def _as_heard_by(self, other: "SimulatedRadio", start: int, burst: Complex) -> Block:
        rate = self.settings.sample_rate
        first, fraction = divmod(other._tick_at(self._time_at(start)), 1)
        faster = self._speed / other._speed - 1
        moving = draw_propagation(self._phase_noise, 1, len(burst), rate, self._rng)
        moving = moving.with_cfo(faster * self.settings.center_frequency / rate)
        received = np.zeros(samples_shape(other.settings.antennas, len(burst)), np.complex64)
        for link, antenna in zip(self._links_to(other), np.atleast_2d(received), strict=True):
            path = replace(
                link.paths_later(self._time_at(start)).scaled(moving.amplitudes[0]),
                delays=link.delays + fraction,
                clock_offset=faster,
                cfo=moving.cfo,
                phases=moving.phases,
            )
            path.add_received(burst, antenna)
        return Block(int(first), received)

    def _links_to(self, other: "SimulatedRadio") -> list[Propagation]:
        """From this radio's first antenna to each of the other's."""
        if other._links:
            return other._links(self.settings.antennas)[:1]
        antennas = other.settings.antennas
        links = self._links(antennas) if self._links else [_SAME_SPOT] * antennas
        gains = antenna_gains(self._impairments, antennas)
        return [link.scaled(gain) for link, gain in zip(links, gains, strict=True)]

    def _tick_at(self, air_time: float) -> float:
        return float(self._first_tick + air_time * self._speed)

    def _time_at(self, tick: int) -> float:
        return float((tick - self._first_tick) / self._speed)
