"""A radio behind SoapySDR: its streams, and the ways they fail."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from aircomp.errors import InputError, RadioError
from aircomp.profile import Profile
from aircomp.radio.host_clock import SILENT_LOSS
from aircomp.radio.interface import READ_SAMPLES, Beginning, Block, Radio
from aircomp.radio.soapy import api, channels, setup
from aircomp.radio.soapy.receive_stream import ReceiveStream
from aircomp.radio.software_offset import SoftwareOffset
from aircomp.support.arrays import Complex

_LOG = logging.getLogger("aircomp")

_RESTART_SETTLING = 0.005  # the synthesizers stay locked while a stream is stopped
_LOSS_MEMORY_SECONDS = 10.0  # how long a silent loss stays a problem
_MOST_EVENTS = 1024  # in one look at the transmit status, in case a driver never runs out
_BURST_END = np.zeros(1, np.complex64)  # UHD reports a timeout for an empty write
_START_LEADS = 0.01, 0.04, 0.16, 0.64  # seconds; each is tried if the one before was missed


class SoapyRadio(Radio):
    def __init__(self, profile: Profile, transmits: bool) -> None:
        super().__init__(profile)
        setup.check_arguments(self.settings.device)
        if transmits and self.settings.tx_gain == "off":
            raise InputError(
                "radio.tx_gain is off, so this radio may not transmit; set a gain in the profile "
                "once the radios are cabled or you are licensed for the frequency"
            )
        api.library()
        self._transmits = transmits
        self._driver: api.Driver | None = None
        self._streams: dict[int, int] = {}
        self._incoming: ReceiveStream
        self._software: SoftwareOffset
        self._was_open = self._is_active = self._is_in_burst = False
        self._is_start_timed, self._starts_missed, self._tx_channels = False, 0, 1
        self._last_progress, self._last_silent_loss = 0.0, -math.inf

    @property
    def has_timestamps(self) -> bool:
        return self._was_open and self._incoming.has_timestamps

    @property
    def problem(self) -> str | None:
        if self.is_stalled or time.monotonic() - self._last_silent_loss > _LOSS_MEMORY_SECONDS:
            return super().problem
        return SILENT_LOSS

    def stop(self) -> None:
        with suppress(RadioError), self._closing_on_error():
            self._deactivate()

    def now(self) -> int:
        with self._closing_on_error():
            return self._open_stream.now() // self._software.factor

    def close(self) -> None:
        """Each step is tried even if the one before failed: the radio may be half gone."""
        if (driver := self._driver) is None:
            return
        with suppress(RadioError):
            self._end_open_burst()
        with suppress(RadioError):
            self._deactivate()
        with suppress(RadioError):
            if api.TX in self._streams:
                driver.call("deactivateStream", self._streams[api.TX], 0, 0)
        while self._streams:
            with suppress(RadioError):
                driver.call("closeStream", self._streams.popitem()[1])
        self._driver = None
        with suppress(RadioError):
            driver.call("unmake")

    @property
    def _device(self) -> api.Driver:
        if self._driver is None:
            raise RadioError("the radio is closed")
        return self._driver

    @property
    def _open_stream(self) -> ReceiveStream:
        if self._driver is None:
            raise RadioError("the radio is closed")
        return self._incoming

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except (RadioError, InputError):
            self.close()
            raise

    def _start(self) -> Beginning:
        with self._closing_on_error():
            if self._driver is not None:
                self._collect_burst_events()  # or they would be put down to the next round
                return self._reactivate()
            self._open()
            self._activate()
            return Beginning(None, self.ticks(self.settings.settling))

    def _read(self) -> Block | None:
        with self._closing_on_error():
            self._collect_burst_events()
            block = self._open_stream.read(READ_SAMPLES * self._software.factor)
            if block is None:
                if self._is_start_timed and self._incoming.has_failed:
                    self._start_further_ahead()
                else:
                    self._watch_for_stall()
                return None
        self._last_progress, self._starts_missed = time.monotonic(), 0
        return self._software.from_hardware(block)

    def _open(self) -> None:
        driver = self._driver = api.Driver(self.settings.device)
        has_clock = setup.has_clock(driver)
        if self._transmits and not has_clock:
            raise InputError(
                f"the radio {self.settings.device} has no hardware clock, so it cannot time a "
                "burst; use it only to listen, or use a USRP"
            )
        channels.prepare_channels(driver, self.settings)
        setup.select_clock(driver, self.settings)
        software = self._software = setup.software_offset_for(driver, self.settings)
        self.rx_gain = setup.configure(driver, api.RX, self.settings, software)
        self._streams[api.RX] = setup.open_stream(driver, api.RX, self.settings)
        if self._transmits:
            self.tx_gain = setup.configure(driver, api.TX, self.settings, software)
            self._streams[api.TX] = setup.open_stream(driver, api.TX, self.settings)
            self._tx_channels = len(channels.stream_channels(driver, api.TX, self.settings))
            driver.call("activateStream", self._streams[api.TX], 0, 0, 0)
        if self.settings.clear_adc_offset:
            setup.clear_adc_offset(driver, self.settings, software)
        self._incoming = ReceiveStream(
            driver,
            self._streams[api.RX],
            self.settings.antennas,
            has_clock,
            self.counts,
            self._note_silent_loss,
        )
        # UHD lines channels up by their start time, and throws if there is none.
        self._is_start_timed, self._starts_missed = has_clock and self.settings.antennas > 1, 0
        self.counts.reopens += self._was_open
        self._was_open, self.is_stalled = True, False

    def _activate(self) -> None:
        stream, lead = self._streams[api.RX], 0.0
        if self._is_start_timed:
            lead = _START_LEADS[self._starts_missed]
            due = self._device.call("getHardwareTime", "") + round(lead * 1e9)
            code = self._device.call("activateStream", stream, api.HAS_TIME, due, 0)
            self._is_start_timed = code != api.NOT_SUPPORTED
        if not self._is_start_timed:
            code = self._device.call("activateStream", stream, 0, 0, 0)
        if code:
            raise RadioError(f"the radio refuses to stream (SoapySDR error {code})")
        self._is_active, self._last_progress = True, time.monotonic() + lead

    def _reactivate(self) -> Beginning:
        self._activate()
        # Asked only now, since a driver may set its clock back when the stream starts.
        tick = self._incoming.resume()
        return Beginning(
            None if tick is None else tick // self._software.factor,
            self.ticks(min(self.settings.settling, _RESTART_SETTLING)),
        )

    def _deactivate(self) -> None:
        if self._is_active:
            self._is_active = False
            self._device.call("deactivateStream", self._streams[api.RX], 0, 0)

    def _note_silent_loss(self, hardware_samples: int) -> None:
        self.counts.samples_lost_silently += hardware_samples // self._software.factor
        self._last_silent_loss = time.monotonic()

    def _watch_for_stall(self) -> None:
        if time.monotonic() - self._last_progress < self.settings.stall_timeout:
            return
        if self.is_stalled:
            raise RadioError("the radio delivers no samples, even after restarting its stream")
        _LOG.warning("The radio delivers no samples; restarting its stream.")
        self.is_stalled = True
        self._restart()

    def _start_further_ahead(self) -> None:
        self._starts_missed += 1
        if self._starts_missed == len(_START_LEADS):
            raise RadioError(
                f"the radio misses its start even {_START_LEADS[-1]:g} s ahead; check its link to "
                "this host, or set radio.antennas to 1"
            )
        self._restart()

    def _restart(self) -> None:
        self.counts.stream_restarts += 1
        self._deactivate()
        self._begin(self._reactivate())

    def _write(self, start: int, burst: Complex) -> None:
        with self._closing_on_error():
            self._end_open_burst()
            outgoing = self._software.to_hardware(Block(start, burst))
            start, burst = outgoing.start, self._on_first_channel(outgoing.samples)
            # A radio with small buffers takes the samples only as their time comes.
            ahead = outgoing.end - (self._open_stream.next_tick or start)
            waiting = ahead / self._software.hardware_rate
            deadline = time.monotonic() + max(waiting, 0) + self.settings.stall_timeout
            written = 0
            while written < outgoing.length:
                count = self._device.write(
                    self._streams[api.TX],
                    burst[..., written:],
                    api.HAS_TIME | api.END_BURST,
                    self._incoming.nanoseconds_at(start + written),
                    api.TIMEOUT_US,
                )
                if count > 0:
                    written += count
                    self._is_in_burst = written < outgoing.length
                elif count == api.TIME_ERROR:  # some drivers say so at once
                    self.counts.bursts_late += 1
                    self._end_open_burst()
                    return
                elif count < api.TIMEOUT or time.monotonic() > deadline:
                    raise RadioError(f"the radio takes no samples to send (SoapySDR error {count})")

    def _end_open_burst(self) -> None:
        if self._is_in_burst:
            self._is_in_burst = False
            last = self._on_first_channel(_BURST_END)
            self._device.write(self._streams[api.TX], last, api.END_BURST, 0, api.TIMEOUT_US)

    def _on_first_channel(self, samples: Complex) -> Complex:
        if self._tx_channels == 1:
            return samples
        return np.pad(samples[None], ((0, self._tx_channels - 1), (0, 0)))

    def _collect_burst_events(self) -> None:
        for _ in range(_MOST_EVENTS if api.TX in self._streams else 0):
            code, flags = self._device.status(self._streams[api.TX])
            if code in (api.TIMEOUT, api.NOT_SUPPORTED):
                return
            self.counts.bursts_late += code == api.TIME_ERROR
            self.counts.bursts_underflowed += code in (api.UNDERFLOW, api.CORRUPTION)
            self.counts.bursts_acknowledged += code == 0 and bool(flags & api.END_BURST)
