"""Receives sample files on request, with whichever aircomp is on the path: public names only."""

import json
import sys
import time

import numpy as np

import aircomp

READ_SAMPLES = 16384

if __name__ == "__main__":
    loaded = {}
    for line in sys.stdin:
        path, settings = json.loads(line)
        loaded = {path: loaded[path] if path in loaded else np.load(path)}
        samples = loaded[path]
        receiver = aircomp.Receiver(aircomp.load_profile("1user", settings))
        reads = (samples[at : at + READ_SAMPLES] for at in range(0, len(samples), READ_SAMPLES))
        began = time.perf_counter()
        # A round without every device does not count. Each is one frame, with one count.
        users = settings["frame.slots"]
        rounds = [found.round_id for found in receiver.receive(reads) if found.count[0] == users]
        print(json.dumps([time.perf_counter() - began, rounds]), flush=True)
