"""Plays one end of a recorded call to today's session."""

import json
import math

from protocol.session import AnsweringSession, CallingSession, SessionSettings


class Listener:
    """A party that only listens. The recorded end could not answer anything new."""

    finished = False

    def __init__(self):
        self.heard = []

    def handle(self, message, now):
        self.heard.append(message)

    def next_message(self, room, now):
        return None

    def deadline(self):
        return math.inf


def heard_by(end, path, expected):
    """The messages that today's "centre" or "station" makes of the bytes that the old one got."""
    record, party = json.loads(path.read_text()), Listener()
    settings = SessionSettings(nonce=lambda _: bytes.fromhex(record["nonces"][end]))
    station, key = expected["station"], bytes.fromhex(expected["key"])
    if record["caller"] == end:
        session = CallingSession(station, key, party, settings, 0)
    else:
        session = AnsweringSession({station: (key, party)}.get, settings, 0)
    for time, receiver, data in map(str.split, record["received"]):
        if receiver == end:
            session.transmit(float(time))
            session.receive(bytes.fromhex(data), float(time))
    assert (session.proven, session.failure) == (True, None)
    return party.heard
