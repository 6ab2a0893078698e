"""Follows what the centre does by itself with the synthetic earthquake, and checks each step."""

import json
import textwrap
from typing import Any

import numpy as np
import obspy
from obspy.clients.filesystem.sds import Client as Archive
from obspy.clients.seedlink.basic_client import Client as SeedLink

from centre_agent.cli.mt import summary
from centre_agent.store.jobs.workers import UNDER_WAY
from hil.demo.narration import do, step
from hil.demo.network import CUT, CUT_AFTER, Network
from hil.demo.quake import DIAL_UP, NETWORK, SITES
from hil.demo.verdict import Row, compare, require, samples_row
from protocol.errors import SeisdialError
from protocol.host.cli import print_table
from protocol.spans import Span
from protocol.times import SECOND

_OPEN = ("waiting", "due", "running")
# Seconds from the origin. The centre chooses its own window, which must hold this one.
_FIRST, _LAST = -45, 115


class Chain:
    def __init__(self, network: Network) -> None:
        self._network, self._centre = network, network.centre
        self._recorded = [each for own in network.recordings.values() for each in own]
        second = network.quake.time // SECOND
        self._window = Span((second + _FIRST) * SECOND, (second + _LAST) * SECOND)
        self._edges = [obspy.UTCDateTime(ns=edge) for edge in self._window]
        self._rows: list[Row] = []

    def follow(self) -> None:
        with step("Trigger", "The SYNTHETIC earthquake has reached the live stations."):
            self._wait_for("triggers/*/pmon.out", "a trigger")
            do(self._centre, "triggers")
        with step("Location", "The centre picks P and S, and locates it."):
            name = self._event()
        with step("Alert", "This mail went out as soon as every live station had been picked."):
            self._alert()
        with step("Calls", f"The centre calls. {CUT.code}'s line is cut after {CUT_AFTER:g} s."):
            self._calls()
        with step("Archive", "ObsPy reads it, and compares it with what the stations recorded."):
            self._archive()
        with step("SAC", "Each station's window goes to the event's folder."):
            self._sac(name)
        with step("Relay", "It all goes on as WIN packets, and ObsPy takes it by SeedLink."):
            self._win()
            self._seedlink()
        with step("Moment tensor", "The centre inverts, 20 s after the last waveforms have come."):
            event = self._tensor(name)
        with step("Result", "The SYNTHETIC earthquake, as it was put in and as it was found."):
            rows = compare(self._network.quake, event["origins"][0], event["tensor"]) + self._rows
            print_table(
                ("", "Put in", "Found", "Difference", "Allowed"), (row.cells for row in rows)
            )
            print(
                "\nThe inversion uses the same Green's functions as the synthesis, and the location"
                "\nthe same layers. This tests the chain, not how well the model fits the earth."
            )
            require(rows)

    def _event(self) -> str:
        do(self._centre, "events")
        events = json.loads(self._centre.run("events", "--format", "json"))
        if len(events) != 1:
            raise SeisdialError(f"the centre has found {len(events)} earthquakes, and not one")
        return str(events[0]["id"])

    def _alert(self) -> None:
        received = self._network.mailbox.received
        self._network.wait(lambda: received, "the mail")
        mail = received[0]
        (self._network.folder / "alert.eml").write_bytes(bytes(mail))
        print(textwrap.indent(f"Subject: {mail['Subject']}\n\n{mail.get_content().rstrip()}", "  "))
        if len(received) > 1:
            raise SeisdialError(f"{len(received)} mails went out for one earthquake")

    def _calls(self) -> None:
        def calls() -> list[dict[str, Any]]:
            return [call for call in self._listed("calls") if call["way"] == "out"]

        for site in DIAL_UP:
            self._wait_for(f"events/*/{site.code}.*.sac", f"the window of {site.code}")
        self._network.wait(
            lambda: all(c["outcome"] != UNDER_WAY for c in calls()), "the calls to end"
        )
        columns = ("time", "station", "seconds", "bytes", "samples", "outcome")
        print_table([n.capitalize() for n in columns], ([c[n] for n in columns] for c in calls()))
        first, *later = [call for call in calls() if call["station"] == CUT.code]
        rest = sum(call["samples"] for call in later)
        if not ("cut" in first["outcome"] and first["samples"] and rest):
            raise SeisdialError(f"no call to {CUT.code} was cut and resumed")
        held = sum(map(len, self._archived().select(station=CUT.name)))
        if first["samples"] + rest != held:
            raise SeisdialError(f"{first['samples'] + rest:,} samples were sent for {held:,}")
        print(f"After the cut, only the {rest:,} samples that the archive lacked were sent.")

    def _archive(self) -> None:
        self._wait_for_jobs("fetch")
        self._check("Samples in the archive", self._archived())

    def _archived(self) -> obspy.Stream:
        whole = (obspy.UTCDateTime(ns=edge) for edge in self._network.quake.recorded)
        archive = Archive(str(self._centre.home / "archive"))
        return archive.get_waveforms(NETWORK, "*", "", "BH?", *whole)

    def _sac(self, name: str) -> None:
        self._wait_for_jobs("sac")
        folder = self._centre.home / "events" / name
        paths = sorted(folder.glob("*.sac"))
        print(f"{len(paths)} files are in {folder}")
        self._check("Samples in SAC files", obspy.Stream([obspy.read(p)[0] for p in paths]))

    def _win(self) -> None:
        seconds, found = self._network.receiver.seconds, obspy.Stream()
        wanted = range(self._window.start // SECOND, self._window.end // SECOND)

        def has_come() -> bool:
            whole = [own for own in list(seconds.values()) if all(s in own for s in wanted)]
            return len(whole) == len(self._recorded)

        self._network.wait(has_come, "every channel's WIN packets")
        for line in self._centre.run("channels").splitlines()[1:]:
            number, _, _, stream, _ = line.split()
            own = seconds[int(number, 16)]
            trace = obspy.Trace(np.concatenate([own[second] for second in wanted]))
            trace.id, trace.stats.starttime = stream, self._edges[0]
            trace.stats.sampling_rate = len(own[wanted[0]])
            found += trace
        self._check("Samples relayed as WIN", found)

    def _seedlink(self) -> None:
        host, port = self._centre.address("serving SeedLink on").split(":")
        found = obspy.Stream()
        for site in SITES:
            client = SeedLink(host, int(port), timeout=30)
            found += client.get_waveforms(NETWORK, site.name, "", "BH?", *self._edges)
        self._check("Samples by SeedLink", found)

    def _tensor(self, name: str) -> dict[str, Any]:
        log = self._centre.home / "events" / name / "tensor.json"
        self._wait_for_jobs("tensor")
        event = dict(json.loads(self._centre.run("event", name, "--json")))
        if not (tensor := event["tensor"]):
            raise SeisdialError(self._listed("queue", "--kind", "tensor")[-1]["note"])
        used = [each["station"] for each in tensor["stations"]]
        if lacking := [site.code for site in DIAL_UP if site.code not in used]:
            raise SeisdialError(f"it was found without {', '.join(lacking)}; see {log}")
        print(f"{summary(tensor)}, from {len(used)} stations")
        return event

    def _check(self, what: str, found: obspy.Stream) -> None:
        row = samples_row(what, self._recorded, self._window, found)
        require([row])
        self._rows.append(row)
        print(f"{what}: {row.found}.", flush=True)

    def _listed(self, *command: str) -> list[dict[str, Any]]:
        return list(json.loads(self._centre.run(*command, "--json")))

    def _wait_for(self, pattern: str, what: str) -> None:
        self._network.wait(lambda: any(self._centre.home.glob(pattern)), what)

    def _wait_for_jobs(self, kind: str) -> None:
        def have_ended() -> bool:
            jobs = self._listed("queue", "--kind", kind)
            return bool(jobs) and not any(job["state"] in _OPEN for job in jobs)

        self._network.wait(have_ended, f"the {kind} jobs to end")
