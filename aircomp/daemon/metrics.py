"""The monitor's figures in Prometheus's format."""

from collections.abc import Callable, Iterator
from fractions import Fraction

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aircomp.daemon.messages import FINAL_STATES, Group, Room
from aircomp.daemon.monitor import Monitor
from aircomp.daemon.rounds import RoundQueue
from aircomp.profile.schema import LAYERS
from aircomp.receiver.verify import STAGES

_LINK_FIGURES = ("snr_db", "power_db", "delay_samples", "cfo_hz", "clock_ppm")
_TALLIES = {
    "storage_errors": "Failed attempts to write an aggregate.",
    "slow_clients": "Clients that were disconnected for not keeping up.",
    "reloads": "Profiles that were reloaded.",
    "reloads_refused": "Reloads that kept the old profile.",
}


class _Figures(Collector):
    def __init__(self, monitor: Monitor, rounds: RoundQueue) -> None:
        self._monitor, self._rounds = monitor, rounds

    def collect(self) -> Iterator[Metric]:
        monitor, frames, rounds = self._monitor, self._monitor.frames(), self._rounds.counts()
        yield GaugeMetricFamily("aircomp_healthy", "As /healthz.", int(monitor.health().healthy))
        stages = CounterMetricFamily("aircomp_frames", "Frames that got so far.", labels=["stage"])
        for stage in STAGES:
            stages.add_metric([stage], frames[stage])
        yield stages
        yield CounterMetricFamily("aircomp_frames_dropped", "For overload.", frames["dropped"])
        yield CounterMetricFamily("aircomp_frames_cut", "By lost samples.", frames["cut"])
        for name, count in monitor.radio_counts().items():
            yield CounterMetricFamily(f"aircomp_radio_{name}", "Counted by the radio.", count)
        ended = CounterMetricFamily("aircomp_rounds", "Rounds that ended so.", labels=["state"])
        for state in FINAL_STATES:
            ended.add_metric([state], rounds[state])
        yield ended
        yield GaugeMetricFamily("aircomp_rounds_pending", "Not ended yet.", rounds["pending"])
        for name, meaning in _TALLIES.items():
            yield CounterMetricFamily(f"aircomp_{name}", meaning, monitor.tallies[name])
        yield GaugeMetricFamily("aircomp_offset_hz", "Common to the devices.", monitor.offset_hz())
        yield from _of_the_room(monitor.room())
        yield from _of_the_choices(monitor.groups)
        links = monitor.links()
        for figure in _LINK_FIGURES:
            gauge = GaugeMetricFamily(
                f"aircomp_device_{figure}", "In its latest frame.", labels=["device", "slot"]
            )
            for link in links:
                device = "" if link.device is None else str(link.device)
                gauge.add_metric([device, str(link.slot)], getattr(link, figure))
            yield gauge


def _of_the_room(room: Room) -> Iterator[Metric]:
    ratio = 0 if room.interference_db is None else 10 ** (room.interference_db / 10)
    yield CounterMetricFamily("aircomp_frames_interfered", "By anything.", room.interfered_frames)
    yield CounterMetricFamily("aircomp_frames_partial", "Lacking a device.", room.partial_frames)
    for name, meaning, value in (
        ("interference_ratio", "Its power over the devices'", ratio),
        ("interfered_fraction", "Where it was above the noise", room.interfered_fraction),
        ("doppler_hz", "About the largest shift", room.doppler_hz),
    ):
        yield GaugeMetricFamily(f"aircomp_{name}", f"{meaning}, in the latest frame.", value)
    hears = GaugeMetricFamily("aircomp_antenna_hears", "0 if it is dead.", labels=["antenna"])
    snr = GaugeMetricFamily("aircomp_antenna_snr_db", "In the latest frame.", labels=["antenna"])
    for antenna, snr_db in enumerate(room.antenna_snr_db):
        hears.add_metric([str(antenna)], int(snr_db is not None))
        if snr_db is not None:
            snr.add_metric([str(antenna)], snr_db)
    yield from (hears, snr)


def _of_the_choices(groups: dict[int, Group]) -> Iterator[Metric]:
    figures: dict[str, Callable[[Group], float]] = {
        "group_size": lambda group: len(group.devices),
        "bits_per_subcarrier": lambda group: float(LAYERS[group.modulation] * Fraction(group.rate)),
        "target_snr_db": lambda group: group.target_snr_db,
    }
    for name, figure_of in figures.items():
        gauge = GaugeMetricFamily(
            f"aircomp_device_{name}", "As chosen in the latest adaptive round.", labels=["device"]
        )
        for device, group in groups.items():
            gauge.add_metric([str(device)], figure_of(group))
        yield gauge


def make_registry(monitor: Monitor, rounds: RoundQueue) -> CollectorRegistry:
    registry = CollectorRegistry()
    for collector in (_Figures(monitor, rounds), monitor.stage_seconds, monitor.frame_latency):
        registry.register(collector)
    ProcessCollector(registry=registry)
    return registry
