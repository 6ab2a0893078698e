"""One earthquake under six stations, as each of the other programs would write it."""

import io
import json
import math

from protocol.times import SECOND, parse_time

ORIGIN = parse_time("2020-05-06T07:08:45")
PLACE = 36.0, 139.0, 8.0
SITES = {
    "ST1": (36.03, 139.02),
    "ST2": (36.14, 138.95),
    "ST3": (35.95, 139.18),
    "ST4": (35.85, 138.94),
    "ST5": (36.02, 138.75),
    "ST6": (36.13, 139.15),
}
STATIONS = "network,station,latitude,longitude,elevation\n" + "".join(
    f"XX,{name},{north},{east},0\n" for name, (north, east) in SITES.items()
)
MODEL = "top_km,vp_km_s,vs_km_s\n0,6.0,3.5\n"


def _travel(north, east, speed):
    km = math.hypot((north - 36) * 110.96, (east - 139) * 90.16, 8)
    return round(km / speed, 2)


TRAVEL = {name: (_travel(*site, 6.0), _travel(*site, 3.5)) for name, site in SITES.items()}
PICKS = [(name, *each) for name, times in TRAVEL.items() for each in zip("PS", times, strict=True)]
PICK_TIMES = sorted(ORIGIN + round(100 * seconds) * SECOND // 100 for *_, seconds in PICKS)

HYPODD = "# 2020  5  6  7  8 45.00  36.0000  139.0000  8.00  1.90  0.0  0.0  0.0  1\n" + "".join(
    f"{name:6}{seconds:7.3f} 1.000 {phase}\n" for name, phase, seconds in PICKS
)
RELOC = (
    "        1  36.000000  139.000000     8.000     -120.5      210.0      -30.1     12.0     11.5"
    "     20.3 2020  5  6  7  8 45.000  1.9    12     8    40    22  0.004  0.031   1\n"
)
EVENT_DAT = "20200506   7084500   36.0000   139.0000      8.000  1.9    0.20    0.40   0.05   1\n"
OBS = "".join(
    f"{name:6} ?    ?    ? {phase:6} ? 20200506 0708 {45 + seconds:7.4f} GAU  5.00e-02"
    " -1.00e+00 -1.00e+00 -1.00e+00\n"
    for name, phase, seconds in PICKS
)
HYP = (
    'NLLOC "./loc/quake.20200506.070846.grid0" "LOCATED" "Location completed."\n'
    'SIGNATURE "Ada   obs:./quake.obs   NLLoc:v7.00.13(17Jan2022)   run:17Nov2022 15h49m52"\n'
    "HYPOCENTER  x 1.5 y -2.5 z 8  OT 45  ix -1 iy -1 iz -1\n"
    "GEOGRAPHIC  OT 2020 05 06  07 08 45.000000  Lat 36.000000 Long 139.000000 Depth 8.000000\n"
    "QUALITY  Pmax 1e+9 MFmin 1 MFmax 2 RMS 0.01 Nphs 12 Gap 90 Dist 4 Mamp 1.9 6 Mdur -9.9 0\n"
    "TRANSFORM  SIMPLE LatOrig 36.02  LongOrig 138.98  RotCW 0.000000\n"
    "PHASE ID Ins Cmp On Pha  FM Date HrMn Sec Err ErrMag Coda Amp Per  >  TTpred Res Weight\n"
    + OBS.replace("\n", " >  1.0  0.01  1.0\n")
    + "END_PHASE\nEND_NLLOC\n"
)
HYPO71 = (
    "".join(
        f"{name:4}IPU0 2005060708{45 + p:5.2f}{'':7}{45 + s:5.2f}ES 2\n"
        for name, (p, s) in TRAVEL.items()
    )
    + f"{10:19}\n"
)
_FIRST_LINE = " 2020  5 6 0708 45.0 L  36.000 139.000  8.0  TES  6 0.0 1.9LTES".ljust(79) + "1\n"
NORDIC = (
    _FIRST_LINE
    + " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7\n"
    + "".join(f" {n:5}HZ I{phase:8} 7 8{45 + t:6.2f}".ljust(80) + "\n" for n, phase, t in PICKS)
    + "\n"
)
NEW_NORDIC = (
    _FIRST_LINE
    + " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7\n"
    + "".join(f" {n:5}HHZ XX   I{phase:10}0708 {45 + t:6.3f}\n" for n, phase, t in PICKS)
)
ZMAP = "139.0\t36.0\t2020.35\t5\t6\t1.9\t8.0\t7\t8\t45.0\n"
FNET = (
    "Search Result, Total Number: 1\n"
    "Origin Time(UT)\tLatitude(N)\tLongitude(E)\tJMA Depth(km)\tJMA Magnitude(Mj)\tRegion\n"
    "2020/05/06,07:08:45.00\t36.0000\t139.0000\t9.12\t2.1\tWESTERN_SAITAMA_PREF\t22;200\t63;27"
    "\t91;88\t8.9e+11\t8\t1.9\t71.75\t-0.07\t0.31\t0.25\t-0.76\t-0.59\t0.83\t1e+12\t3\n"
)
CMTSOLUTION = """\
 PDEW2020  5  6  7  8 44.00  36.1000  139.1000  10.0 0.0 0.0 HONSHU
event name:     202005060708A
time shift:      1.0000
half duration:   0.1000
latitude:       36.0000
longitude:     139.0000
depth:           8.0000
Mrr:       8.900000e+18
Mtt:       0.000000e+00
Mpp:      -8.900000e+18
Mrt:       0.000000e+00
Mrp:       0.000000e+00
Mtp:       0.000000e+00
"""


def feature(coordinates, name=None, **properties):
    shape = {"type": "Point", "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": shape, "id": name}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


USGS = collection(
    feature(
        [139, 36, 8],
        "us7000abcd",
        mag=1.9,
        place="Chichibu",
        time=ORIGIN // 10**6,
        updated=1588800000000,
        status="reviewed",
        net="us",
        code="7000abcd",
        magType="ml",
        nst=None,
        type="earthquake",
    )
)
EMSC = collection(
    feature(
        [139, 36, -8],
        time="2020-05-06T07:08:45.0Z",
        flynn_region="HONSHU",
        depth=8,
        auth="JMA",
        evtype="ke",
        mag=1.9,
        magtype="ml",
        unid="20200506_0000090",
    )
)
GEONET = collection(
    feature(
        [139, 36],
        publicID="2020p340000",
        time="2020-05-06T07:08:45.000Z",
        depth=8.0,
        magnitude=1.9,
        mmi=-1,
        locality="Chichibu",
        quality="best",
    )
)


def seiscomp(version="0.12", *, origin=True, event=True, kind="earthquake", before=""):
    def quantity(name, value):
        return f"<{name}><value>{value}</value></{name}>"

    picks = "".join(
        f'<pick publicID="Pick/{n}">{quantity("time", f"2020-05-06T07:08:{45 + seconds:05.2f}Z")}'
        f'<waveformID networkCode="XX" stationCode="{name}" channelCode="HHZ"/>'
        f"<phaseHint>{phase}</phaseHint><evaluationMode>manual</evaluationMode></pick>\n"
        for n, (name, phase, seconds) in enumerate(PICKS)
    )
    arrivals = "".join(
        f"<arrival><pickID>Pick/{n}</pickID><phase>{phase}</phase><weight>1</weight></arrival>\n"
        for n, (_, phase, _) in enumerate(PICKS)
    )
    values = zip(("latitude", "longitude", "depth"), PLACE, strict=True)
    origins = (
        f'<origin publicID="Origin/1">{quantity("time", "2020-05-06T07:08:45.0Z")}'
        f"{''.join(quantity(*each) for each in values)}{arrivals}"
        f'<magnitude publicID="M/1">{quantity("magnitude", 1.9)}<type>MLv</type></magnitude>'
        "</origin>\n"
    )
    events = (
        '<event publicID="test2020iabc"><preferredOriginID>Origin/1</preferredOriginID>'
        f"<preferredMagnitudeID>M/1</preferredMagnitudeID><type>{kind}</type></event>\n"
    )
    host = "gfz.de/ns/seiscomp" if version in ("0.14", "0.15") else "gfz-potsdam.de/ns/seiscomp3"
    return (
        f'<?xml version="1.0"?>\n<seiscomp xmlns="http://geofon.{host}-schema/{version}">{before}'
        f"<EventParameters>\n{picks}{origins * origin}{events * event}</EventParameters></seiscomp>"
    )


def quakeml():
    from obspy import read_events

    file = io.BytesIO()
    read_events(io.BytesIO(NORDIC.encode()), "NORDIC").write(file, "QUAKEML")
    return file.getvalue().decode()
