"""An MQTT client that notes all that a broker sends it."""

import json
import threading

from paho.mqtt import client as mqtt


class Subscriber:
    """It connects again by itself. `latest` is by topic, and `messages` in order."""

    def __init__(self, port, topic="#"):
        self.latest, self.messages = {}, []
        self._port, self._subscribed = port, threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._note
        self._client.reconnect_delay_set(0.1, 0.1)

    def __enter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        assert self._subscribed.wait(60), "the broker did not take the subscription"
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def json(self, topic):
        return json.loads(self.latest.get(topic) or "{}")

    def _note(self, _client, _data, message):
        self.messages.append((message.topic, message.payload.decode()))
        self.latest[message.topic] = message.payload.decode()
