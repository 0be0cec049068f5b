"""Where results go. An output reads immutable snapshots, and cannot block or break the measurement."""
