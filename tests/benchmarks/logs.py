"""The whole `solve` and `replay` commands, on a month's plain log."""

import tempfile
from pathlib import Path

from benchmarks import table, timed
from merate.timestamps import iso_time
from support.sites import DAY, network, ticks_of


def run():
    site = network(None)
    ticks = list(zip(*(column.tolist() for column in ticks_of(site, 30 * DAY, 60)), strict=True))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        log, config, names = Path(folder, "log.csv"), Path(folder, "site.toml"), site.names
        lines = (f"{iso_time(second)},S{index},{offset_s:.12f}\n" for second, index, offset_s in ticks)
        log.write_text("time,station,offset_s\n" + "".join(lines))
        config.write_text(
            '[site]\nlatitude = 45.7\nlongitude = 9.43\n[solver]\nepoch = "60s"\n'
            + "".join(
                f"[stations.S{index}]\nlatitude = {place.latitude_deg}\nlongitude = {place.longitude_deg}\n"
                f'tau = "{site.site.stations[name].tau_s}s"\n'
                for index, name in enumerate(names)
                for place in [site.site.stations[name].position]
            )
        )
        for command in ("solve", "replay"):
            cpu_s, _ = timed(command, log, "--config", config, "--json")
            rows.append(
                [f"`{command}`", f"{len(ticks):,}", f"{cpu_s:.1f} s", f"{round(len(ticks) / cpu_s, -3):,.0f}"]
            )
    return table(["Command", "Rows", "CPU time", "Rows a second"], rows)
