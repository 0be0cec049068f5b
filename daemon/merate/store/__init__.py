"""The SQLite store. One daemon writes it, and any number of commands may read it meanwhile."""
