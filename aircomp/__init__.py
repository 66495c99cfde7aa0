"""Digital over-the-air computation: decode the sum of colliding transmissions.

The names in `__all__`, here and in `aircomp.learning`, are the public interface. Other submodules
are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aircomp.aggregation.aggregate import Aggregate
    from aircomp.codes.convolutional import ConvolutionalCode
    from aircomp.codes.ldpc import LdpcCode
    from aircomp.daemon.client import Client, DaemonError
    from aircomp.decoders import make_decoder
    from aircomp.decoders.interface import Decoded, Decoder
    from aircomp.errors import InputError, RadioError
    from aircomp.mac.adaptive.conductor import GroupChoice
    from aircomp.mac.device import Device
    from aircomp.mac.device.responder import Delivery
    from aircomp.mac.server import Server
    from aircomp.mac.server.result import RoundResult, RoundStatistics
    from aircomp.phy.transmitter import transmit
    from aircomp.profile import Profile, load_profile
    from aircomp.profile.parts import register
    from aircomp.receiver.api import Receiver
    from aircomp.receiver.captures import open_capture
    from aircomp.receiver.reports import AntennaReport, Counts, DeviceReport, FrameReport
    from aircomp.recordings.capture import Capture
    from aircomp.simulation.channel import Channel, make_channel
    from aircomp.simulation.rounds import Simulation
    from aircomp.trials.api import TrialResult, run_trial

__version__ = "0.2.0"

__all__ = [
    "Aggregate",
    "AntennaReport",
    "Capture",
    "Channel",
    "Client",
    "ConvolutionalCode",
    "Counts",
    "DaemonError",
    "Decoded",
    "Decoder",
    "Delivery",
    "Device",
    "DeviceReport",
    "FrameReport",
    "GroupChoice",
    "InputError",
    "LdpcCode",
    "Profile",
    "RadioError",
    "Receiver",
    "RoundResult",
    "RoundStatistics",
    "Server",
    "Simulation",
    "TrialResult",
    "load_profile",
    "make_channel",
    "make_decoder",
    "open_capture",
    "register",
    "run_trial",
    "transmit",
]

# Loaded on first use, so that `aircomp --help` does not wait for NumPy and Numba.
_NAMES_BY_MODULE = {
    "simulation.channel": ("Channel", "make_channel"),
    "codes.convolutional": ("ConvolutionalCode",),
    "codes.ldpc": ("LdpcCode",),
    "daemon.client": ("Client", "DaemonError"),
    "decoders": ("make_decoder",),
    "decoders.interface": ("Decoded", "Decoder"),
    "errors": ("InputError", "RadioError"),
    "mac.adaptive.conductor": ("GroupChoice",),
    "mac.device": ("Device",),
    "mac.device.responder": ("Delivery",),
    "mac.server.result": ("RoundResult", "RoundStatistics"),
    "mac.server": ("Server",),
    "phy.transmitter": ("transmit",),
    "profile": ("Profile", "load_profile"),
    "profile.parts": ("register",),
    "recordings.capture": ("Capture",),
    "receiver.captures": ("open_capture",),
    "simulation.rounds": ("Simulation",),
    "trials.api": ("TrialResult", "run_trial"),
    "aggregation.aggregate": ("Aggregate",),
    "receiver.api": ("Receiver",),
    "receiver.reports": ("AntennaReport", "Counts", "DeviceReport", "FrameReport"),
}


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"aircomp.{module}"), name)
    raise AttributeError(f"module 'aircomp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
