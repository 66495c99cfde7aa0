"""An edge device: gets the model over IP, trains it, and sends the update through its radio."""

import argparse
import io
import logging
import sys
from multiprocessing.connection import Client, Connection

import numpy as np
import task

import aircomp
from aircomp.learning import Update

TRIGGER_SECONDS = 60


def take_part(
    server: Connection, radio: aircomp.Device, examples: task.Examples, privacy: dict[str, object]
) -> None:
    model = dict(np.load(io.BytesIO(server.recv_bytes())))
    if privacy:  # an update is sent only once, so the same model must not give the same again
        chosen = np.random.default_rng().random(len(examples[1])) < 0.9
        examples = examples[0][chosen], examples[1][chosen]
    trained = task.train(model, *examples)
    update = Update(trained, len(examples[1]), start=model, device=radio.device_id, **privacy)
    server.send_bytes(update.report)
    if not (scales := server.recv_bytes()):
        return  # it sits this round out
    vector = update.vector(scales)
    try:
        radio.send(vector, round_id=int(server.recv_bytes()), timeout=TRIGGER_SECONDS)
    except TimeoutError as error:
        logging.warning("This round goes on without this device: %s", error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--id", type=int, required=True, help="this device's number, from 0")
    parser.add_argument("--profile", required=True, help="names this device's radio")
    parser.add_argument("--host", default="127.0.0.1", help="of live_server.py")
    parser.add_argument("--port", type=int, default=8751)
    parser.add_argument("--devices", type=int, default=4, help="how many share the images")
    parser.add_argument("--private", action="store_true", help="mask each update")
    arguments = parser.parse_args()
    privacy = {"private": True, "sent": set()} if arguments.private else {}

    examples = task.training_share(arguments.id, arguments.devices)
    with (
        aircomp.Device(aircomp.load_profile(arguments.profile), arguments.id) as radio,
        Client((arguments.host, arguments.port)) as server,
    ):
        server.send_bytes(str(arguments.id).encode())
        try:
            while True:
                take_part(server, radio, examples, privacy)
        except EOFError:
            pass  # the server has finished


if __name__ == "__main__":
    try:
        main()
    except (aircomp.InputError, aircomp.RadioError, OSError) as error:
        sys.exit(f"Error: {error}")
