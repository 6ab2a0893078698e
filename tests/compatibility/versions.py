"""The versions that this release writes."""

from centre_agent import config as centre
from centre_agent.store import database
from centre_agent.store.backup import manifest
from hil.settings import RigSettings
from protocol import chunk, session
from station_agent import config as station
from station_agent.buffer import buffer

VERSIONS = {
    "buffer": buffer.FORMAT,
    "chunk": chunk.VERSION,
    "link": session.VERSION,
    "database": database.revisions()[-1],
    "backup": manifest.VERSION,
    "station.toml": station.Settings.version,
    "centre.toml": centre.Settings.version,
    "rig.toml": RigSettings.version,
}
