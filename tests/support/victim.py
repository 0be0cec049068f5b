"""A daemon that is there to be killed. It is forked, as a hundred cold starts would take minutes."""

import asyncio
import logging
import math
import time

from merate.config import load_config
from merate.service.daemon import Service


class _Witness:
    """Notes when each epoch with readings closed."""

    def __init__(self, file):
        self._file, self._epochs = file, math.inf

    def publish(self, snapshot):
        if snapshot.epochs > self._epochs and snapshot.stations_in_epoch:
            self._file.write(f"{time.monotonic()} {snapshot.time_s}\n")
        self._epochs = snapshot.epochs

    def announce(self, alert):
        pass


def live(folder):
    logging.basicConfig(filename=folder / "errors", level=logging.ERROR)
    with (folder / "closed").open("a", buffering=1) as file:
        asyncio.run(Service(load_config(folder / "merate.toml"), [_Witness(file)]).run())
