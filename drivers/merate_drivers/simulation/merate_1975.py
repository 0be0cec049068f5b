"""The network of the Merate report (Chlistovsky and Mazzoleni, 1975), as a simulation.

The adopted delays are those of its Table I, and the true ones by day differ from them by the Δτ of its
Table II. The noise, the nights and the clock are invented.
"""

from dataclasses import replace

from merate_drivers.contract import Site
from merate_drivers.simulation.model import Fault, LocalClock, Path, Simulation
from merate_drivers.stations import catalogue
from merate_drivers.stations.model import Position, Station

MERATE = Position(45.70, 9.43)

# Station: its entry in the catalogue, frequency in Hz, τ and Δτ in s.
_NETWORK = {
    "HBG": ("HBG", 75e3, 25e-4, -2.6e-4),
    "DIZ": ("DIZ", 4525e3, 37e-4, +2.0e-4),
    "IBF": ("IBF", 5e6, 28e-4, -1.3e-4),
    "FTA91": ("FTA91", 91.15e3, 30e-4, -1.7e-4),
    "MSF": ("MSF-HF", 5e6, 52e-4, +1.6e-4),
    "FTK77": ("FTK77", 10775e3, 38e-4, -0.3e-4),
    "RWM": ("RWM-Moscow", 10e6, 95e-4, +2.2e-4),
}


def merate_1975(seed: int = 0, faults: tuple[Fault, ...] = ()) -> Simulation:
    """Seven stations against a free clock. FTK77, on 10.8 MHz at 670 km, skips over the site at night."""
    stations, paths = {}, {}
    for name, (entry, frequency_hz, tau_s, delta_tau_s) in _NETWORK.items():
        known = catalogue.station(entry)
        stations[name] = Station(name, known.transmitter, known.position, frequency_hz, tau_s)
        paths[name] = Path.typical(tau_s - delta_tau_s, frequency_hz)
    paths["FTK77"] = replace(paths["FTK77"], closes="night")
    return Simulation(
        Site(stations, MERATE), paths, LocalClock(offset_s=1.2e-3, wander_s=0.5e-3), faults, seed
    )
