"""The drivers that have an emulator."""

from collections.abc import Mapping

EMULATORS: Mapping[str, str] = {
    "ticc": "merate_drivers.counters.emulators:TiccEmulator",
    "hp53131": "merate_drivers.counters.emulators:Hp53131Emulator",
    "sr620": "merate_drivers.counters.emulators:Sr620Emulator",
    "scpi": "merate_drivers.counters.emulators:ScpiEmulator",
    "picpet": "merate_drivers.counters.emulators:PicpetEmulator",
    "line": "merate_drivers.counters.emulators:LineEmulator",
    "meinberg": "merate_drivers.receivers.emulators:MeinbergEmulator",
    "spectracom": "merate_drivers.receivers.emulators:SpectracomEmulator",
    "rawdcf": "merate_drivers.receivers.emulators:RawDcfEmulator",
    "modem": "merate_drivers.receivers.emulators:EdgeEmulator",
    "pps": "merate_drivers.receivers.emulators:EdgeEmulator",
    "edges": "merate_drivers.receivers.emulators:EdgeEmulator",
    "audio": "merate_drivers.audio.emulator:AudioEmulator",
}
