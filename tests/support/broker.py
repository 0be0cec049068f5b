"""A real Mosquitto on loopback."""

import socket
import subprocess

from support import free_port, program, wait_until


class Broker:
    def __init__(self, folder, extra_config="allow_anonymous true"):
        self.port = free_port()
        self.process = None
        self.config = folder / f"mosquitto-{self.port}.conf"
        # Started by root, Mosquitto would change to a user who cannot read the test's files.
        self.config.write_text(f"user root\nlistener {self.port} 127.0.0.1\n{extra_config}\n")

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self.config], stderr=subprocess.DEVNULL)
        wait_until(self._listening, "Mosquitto listening")

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
