"""False alerts at healthy simulated sites."""

from benchmarks import table
from merate_drivers.simulation.model import LocalClock
from support.sites import DAY, Replayed, network, polar

LEARNING_DAYS = 7
CASES = {
    "A reading a minute": (network(None), 60, 90, {}),
    "A reading in 10 min, for a year": (network(None, seed=1), 600, 372, {}),
    "A reading a day": (network(None, seed=2), DAY, 3650, {}),
    "At 78° north, for a year": (polar(network(None, seed=3)), 600, 372, {}),
    "A trusted clock": (network(None, seed=4, clock=LocalClock()), 300, 180, {"trusted_clock": True}),
    "Two stations, 10 % wild, 30 % missing": (
        network(("HBG", "MSF"), seed=5, wild_ratio=0.1, missing_ratio=0.3),
        60,
        90,
        {},
    ),
}


def run():
    rows = []
    for case, (site, epoch_s, days, keys) in CASES.items():
        run = Replayed(
            site, days, epoch_s=epoch_s, window_s=60 * epoch_s, learning_s=LEARNING_DAYS * DAY, **keys
        )
        false = sum(alert.state == "firing" for alert in run.alerts)
        rows.append([case, f"{len(site.names) * (days - LEARNING_DAYS):,}", false])
    return table(["Site", "Station-days after learning", "False alerts"], rows)
