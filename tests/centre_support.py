"""Bulletins, mail servers and homes for the centre's tests."""

import json
import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from aiosmtpd.smtp import AuthResult
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup.directory import Directory
from centre_agent.home import Home
from centre_agent.store import catalogue
from centre_agent.store.schema import Dialup, Job
from hil.mailbox import Mailbox
from protocol.times import SECOND, parse_time

# The numbers are those of Hori (1995), figure 2, and of Hori (1996), figure 6.
BOSO = """\
* These values come from an automatic locator. *

EARTHQUAKE INFORMATION FROM NIED
1994/06/29 11:01:59.66 34.961N 139.866E 51.5KM M 4.7
REGION NAME : SOUTHERN BOSO PENINSULA
NUMBER OF DATA USED IN CALCULATION :
NST 087 ; NP 083 ; NS 054
FOCAL MECHANISM SOLUTION :
P-AXIS AZM= 139.6 , PLG= 74.0
T-AXIS AZM= 49.2 , PLG= 88.8
"""
TOKYO_BAY = """\
1996/06/16 15:50:37.54 35.513N 139.808E 60.5KM M 4.0
REGION NAME : TOKYO BAY REGION
NST 086 ; NP 080 ; NS 061
P-AXIS AZM= 172.4 , PLG= 58.7
T-AXIS AZM= 311.4 , PLG= 24.6
"""
BOSO_TIME = parse_time("1994-06-29T02:01:59.66")
SITES = {"XX.NEAR": (34.913, 138.997), "XX.FAR": (36.5, 140.5), "XX.OCEAN": (20.0, 150.0)}


class Clock:
    def __init__(self, time=BOSO_TIME + 60 * SECOND):
        self.time = time

    def __call__(self):
        return self.time


def open_home(path, settings="", clock=None, sites=SITES):
    path.mkdir(exist_ok=True)
    (path / "centre.toml").write_text(settings)
    home = Home(path, clock or Clock())
    for station, place in sites.items():
        Directory(home).add(Dialup(station=station, number="1"), bytes(32))
        home.inventory.set_site(station, *place)
    return home


def rows(home, table, **where):
    with Session(home.engine) as session:
        query = select(table).filter_by(**where).order_by(*table.__table__.primary_key)
        return list(session.scalars(query))


def windows(home, **where):
    return rows(home, Job, kind="fetch", **where)


def quakes(home):
    with Session(home.engine) as session:
        return catalogue.quakes(session)


def letter(body, sender="locator@agency.example", subject="## Earthquake Information ##", **more):
    headers = {"From": sender, "To": "centre@net.example", "Subject": subject}
    headers |= {name.replace("_", "-"): value for name, value in more.items()}
    return ("".join(f"{k}: {v}\n" for k, v in headers.items()) + f"\n{body}").encode()


def certify(folder):
    """Writes ca.pem and server.pem, for a server on loopback."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")


class PostOffice(Mailbox):
    """It insists on STARTTLS and a login."""

    def __init__(self, folder):
        def check(server, session, envelope, mechanism, login):
            return AuthResult(success=tuple(login) == (b"centre", b"secret"), handled=False)

        certify(folder)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(folder / "server.pem")
        super().__init__(
            tls_context=context, require_starttls=True, authenticator=check, auth_required=True
        )
        self.refusals = {}
        self.settings = (
            f'[mail]\nhost = "127.0.0.1"\nport = {self.port}\nsender = "centre@net.example"\n'
            f'user = "centre"\npassword = "secret"\nca_file = "{folder}/ca.pem"\n'
        )

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")


@contextmanager
def web_server():
    """Gives `status` and `body` to every request, and keeps each in `requests`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            length = int(self.headers.get("Content-Length", 0))
            server.requests.append(json.loads(self.rfile.read(length)) if length else self.path)
            self.send_response(server.status)
            self.send_header("Content-Length", len(server.body))
            self.end_headers()
            self.wfile.write(server.body)

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.body, server.requests = 200, b"", []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()
