"""The merate daemon. Its modules are private: the command and its outputs are the interface."""
