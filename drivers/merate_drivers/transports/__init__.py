"""Ports and sockets: opening, stamping, reconnecting and capturing, for every byte-stream driver."""
