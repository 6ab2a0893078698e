"""A small, clean sample of every text input. Each has Japanese in it where its format allows."""

from protocol.times import SECOND, parse_time
from tests.centre_support import BOSO, letter
from tests.jma import arrival, deck, hypocentre

_TIME = parse_time("2020-03-25T12:34:56.7")
_BULLETIN = BOSO.replace("SOUTHERN BOSO PENINSULA", "房総半島南部")

TABLES = {
    "stations.csv": """\
network,station,latitude,longitude,elevation_m,site
XX,ONE,36.6493,139.4597,1283,足尾
XX,TWO,-4.5,10.25,-20.5,筑波
""",
    "model.csv": "top_km,vp_km_s,vs_km_s\n0,5.5,3.25\n4.5,6.125,3.5\n32,7.8,4.4\n",
    "events.csv": """\
time,latitude,longitude,depth_km,magnitude,place,event_id
2020-03-25 12:34:56,35.513,139.808,60.5,4.1,東京湾,a1
2020-04-02 01:02:03,-4.5,10.25,7,2.5,Off the coast,a2
""",
    "picks.csv": """\
event_id,station,phase,time,uncertainty_s,polarity,author
a1,ONE,P,2020-03-25 12:34:58,0.05,U,山田
a1,ONE,S,2020-03-25 12:35:01,0.125,,山田
a1,TWO,P,2020-03-25 12:34:59,0.1,D,山田
""",
    "aliases.csv": "alias,network,station\nN.ASOH,XX,ONE\nE.TSK,XX,TWO\n",
    "corrections.csv": "station,p_correction_s,s_correction_s\nONE,0.125,0.2\nTWO,-0.05,-0.1\n",
}
WIN_FILES = {
    "channels.tbl": """\
# 観測点
0200 1 0 ASO U 3 20 240 m/s 1 0.7 -10 9.54e-6 36.64934 139.45970 720 0 0 足尾
02AF 1 0 ASO N 3 20 240 m/s/s 1 0.7 -10 9.54e-6
""",
    "struct.tbl": """\
35.5      139.5     30.0
    2  ABC
5.50      5.51      6.10      8.00
4.00      0.01      600.0
5.0       100.0     100.0     30.0
""",
    "200325.213458.000": """\
#p 200325.213400 . 山田
#p 20 03 25 21 34 00
#p 0200 0 57 950 58 050 +1
#s 20/03/25 21:34                   20/03/25 21:40:00
#s ASO        U  58.000 0.050  61.000 0.100   0.0 0.00e+00   36.64934  139.45970    720
#s TSK        D  59.000 0.050   0.000 0.000   0.0 0.00e+00   36.21000  140.11000    280
#s
#f  20  3 25    21 34  56.700   36.50000  139.50000  10.000   2.1
""",
    "zones.tbl": "日光 ASO GNZ KBH\nTsukuba TSK ASO\n",
    "pmon.out": """\
200325.213458 on, at 日光
200325.213500 cont, 2 zones
200325.213540 off, Tsukuba
""",
}
BULLETINS = {
    "jma.txt": deck(
        hypocentre(_TIME, 36.5, 139.5, 10, 2.1, "栃木県北部"),
        arrival("N.ASOH", _TIME + 2 * SECOND, _TIME + 5 * SECOND),
    ),
    "information.txt": _BULLETIN,
    "mail.eml": letter(_BULLETIN, Date="Wed, 29 Jun 1994 11:05:00 +0900").decode(),
    "mails.mbox": "".join(
        f"From a@agency.example Wed Jun 29 11:05:00 1994\n{letter(body).decode()}\n"
        for body in (_BULLETIN, _BULLETIN.replace("06/29", "06/30"))
    ),
}
XML = {
    "event.xml": """\
<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
  <eventParameters publicID="smi:local/all">
    <event publicID="smi:local/a1">
      <description><text>東京湾</text></description>
      <origin publicID="smi:local/a1/origin">
        <time><value>2020-03-25T12:34:56.7Z</value></time>
        <latitude><value>35.513</value></latitude>
        <longitude><value>139.808</value></longitude>
        <depth><value>60500</value></depth>
      </origin>
    </event>
  </eventParameters>
</q:quakeml>
""",
    "station.xml": """\
<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1">
  <Source>XX</Source>
  <Created>2020-03-25T00:00:00Z</Created>
  <Network code="XX">
    <Station code="ONE" startDate="2020-03-25T00:00:00Z">
      <Latitude>36.6493</Latitude><Longitude>139.4597</Longitude><Elevation>720</Elevation>
      <Site><Name>足尾</Name></Site>
      <Channel code="HHZ" locationCode="" startDate="2020-03-25T00:00:00Z">
        <Latitude>36.6493</Latitude><Longitude>139.4597</Longitude><Elevation>720</Elevation>
        <Depth>2.5</Depth><Azimuth>0</Azimuth><Dip>-90</Dip>
      </Channel>
    </Station>
  </Network>
</FDSNStationXML>
""",
}
TOML = {
    "centre.toml": 'name = "筑波観測所"\n\n[events]\nsame_km = 50.5\n\n[win]\ntimezone = "JST"\n',
    "station.toml": '# 足尾\nstation = "XX.ONE"\n\n[buffer]\nsize = "64 MB"\n',
    "rig.toml": '# 試験台\n[cable.bench]\na = "pty:one"\nb = "pty:two"\n',
    "logger.toml": 'prompt_seconds = 2.5\n\n[[step]]\nexpect = "login:"  # 入力\nsend = "root"\n',
}
OTHERS = {
    "XX.ONE..HHZ.pz": "* 足尾\nZEROS 3\nPOLES 2\n-4.44 4.44\n-4.44 -4.44\nCONSTANT 2.5e8\n",
    "regions.json": """\
{"type": "FeatureCollection", "features": [
  {"type": "Feature", "properties": {"name": "東京湾"}, "geometry":
    {"type": "Polygon", "coordinates": [[[139, 35], [140.5, 35], [140.5, 36], [139, 35]]]}}
]}
""",
    "station.key": bytes(range(100, 132)).hex() + "\n",
    "password.txt": "Open sesame\n",
}
IMPORTED = TABLES | WIN_FILES | BULLETINS | XML
SAMPLES = IMPORTED | TOML | OTHERS
