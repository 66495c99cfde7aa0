"""Finds the reading under which a recording's 802.11 frames decode."""

from collections.abc import Callable

import numpy as np

from aircomp.inspection.readings import Request, View, views
from aircomp.recordings.recorded import rate_of
from aircomp.wifi.receiver import WifiReceiver

_CHANNEL_RATES = 20e6, 10e6, 5e6


def find_wifi(request: Request, go_on: Callable[[], bool]) -> View | None:
    has_rate = rate_of(request.source, request.reading) is not None
    for view in views(request, _CHANNEL_RATES if has_rate else (), go_on):
        receiver = WifiReceiver()
        receiver.push(np.atleast_2d(view.samples())[0])
        receiver.flush()
        if receiver.counts.fcs_ok:
            return view
    return None
