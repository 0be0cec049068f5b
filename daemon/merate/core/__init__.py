"""The pure core: ticks and times go in, snapshots and alerts come out. No I/O, and no clock."""
