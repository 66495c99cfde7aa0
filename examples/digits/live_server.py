"""The parameter server: sends the model over IP, and takes the mean update from the daemon.

Its connections have no authentication, so listen only on a network that you trust.
"""

import argparse
import contextlib
import io
import logging
import os
import sys
from collections.abc import Iterable
from multiprocessing.connection import Connection, Listener

import numpy as np
import task

import aircomp
from aircomp.learning import RoundPlan

TRAINING_SECONDS = 600


def run_round(
    model: task.Model, devices: dict[int, Connection], daemon: aircomp.Client, private: bool
) -> task.Model:
    packed = io.BytesIO()
    np.savez(packed, **model)
    tell(devices.values(), packed.getvalue())
    plan = RoundPlan(collect_reports(devices), model, private=private)
    if not devices:
        sys.exit("No device is left.")
    for number, connection in devices.items():
        tell([connection], plan.scales if number in plan.devices else b"")

    aggregates = []
    for group in plan.groups:  # only a private plan has several
        started = daemon.start_round(group, plan.length, scale=1.0, value_bits=plan.value_bits)
        tell((devices[number] for number in group), str(started["round_id"]).encode())
        ended = daemon.wait(started["id"])
        if ended["file"]:
            aggregates.append(daemon.aggregate(started["id"]))
            logging.info("Heard %s, missed %s", ended["complete_devices"], ended["missing_devices"])
        else:
            logging.warning("Nothing arrived from %s: %s", list(group), ended["problem"])
    return plan.apply(*aggregates) if aggregates else model


def tell(connections: Iterable[Connection], message: bytes) -> None:
    for connection in connections:
        with contextlib.suppress(OSError):  # noticed when its next report fails to come
            connection.send_bytes(message)


def collect_reports(devices: dict[int, Connection]) -> dict[int, bytes]:
    """Devices that do not answer are dropped from `devices`."""
    reports = {}
    for number, connection in sorted(devices.items()):
        with contextlib.suppress(OSError, EOFError):
            if connection.poll(TRAINING_SECONDS):
                reports[number] = connection.recv_bytes()
        if number not in reports:
            logging.warning("Device %d has left", number)
            devices.pop(number).close()
    return reports


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--daemon", default="127.0.0.1:8750", help="its HTTP address")
    parser.add_argument("--host", default="127.0.0.1", help="where the devices connect")
    parser.add_argument("--port", type=int, default=8751)
    parser.add_argument("--devices", type=int, default=4, help="how many to wait for")
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--private", action="store_true", help="take only masked updates")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    daemon = aircomp.Client(arguments.daemon, token=os.environ.get("AIRCOMP_TOKEN"))
    daemon.status()
    devices = {}
    with Listener((arguments.host, arguments.port), backlog=arguments.devices) as listener:
        logging.info("Waiting for %d devices on port %d", arguments.devices, listener.address[1])
        while len(devices) < arguments.devices:
            connection = listener.accept()
            devices[int(connection.recv_bytes(16))] = connection

    model = task.initial_model()
    for number in range(1, arguments.rounds + 1):
        model = run_round(model, devices, daemon, arguments.private)
        logging.info("Round %d: accuracy %.4f", number, task.accuracy(model))


if __name__ == "__main__":
    try:
        main()
    except (aircomp.InputError, aircomp.DaemonError, OSError) as error:
        sys.exit(f"Error: {error}")
