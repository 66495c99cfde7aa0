"""A daemon and devices whose radios are the SoapySDR test plugin, for the digits example."""

import runpy
from types import SimpleNamespace

import numpy as np

from tests.helpers import ROOT
from tests.learning.deployment import free_ports, wait_for_port
from tests.learning.support import extra

EXAMPLE = ROOT / "examples" / "digits"
DEVICES = (0, 1)

_SETTINGS = {"receiver.threads": 1}


def start_daemon(lab, slots=2, device_timeout=300):
    """Its address. It calls the devices for as long as a slow machine may take to start them."""
    (port,) = free_ports(1)
    flags = lab.flags(0, _SETTINGS | {"frame.slots": slots, "mac.device_timeout": device_timeout})
    address = f"127.0.0.1:{port}"
    wait_for_port(
        port, lab.start("daemon", *flags, "--out", lab.folder / "air", "--listen", address)
    )
    return address


def profile_file(lab, device, slots=2):
    path = lab.folder / f"device{device}.yaml"
    settings = lab.overrides(device + 1, _SETTINGS | {"frame.slots": slots})
    path.write_text("".join(f"{name}: {value}\n" for name, value in settings.items()))
    return path


def exact_accuracy(rounds):
    """What the example reaches when its models are averaged with no link at all."""
    extra("sklearn")
    task = SimpleNamespace(**runpy.run_path(str(EXAMPLE / "task.py")))
    model, shares = task.initial_model(), [task.training_share(d, len(DEVICES)) for d in DEVICES]
    for _ in range(rounds):
        trained = [task.train(model, *share) for share in shares]
        model = {name: np.mean([each[name] for each in trained], axis=0) for name in model}
    return task.accuracy(model)
