import pytest

from centre_agent.formats.metadata import Position
from centre_agent.formats.station_csv import read_station_csv
from centre_agent.formats.table import NoHeaderError

HEADER = "network,station,latitude,longitude,elevation_m\n"
CLEAN = HEADER + "XX,ONE,36.992,-119.7081,1283\nXX,TWO,-4.5,10,\n"
SITES = {"XX.ONE": Position(36.992, -119.7081, 1283), "XX.TWO": Position(-4.5, 10)}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.lower().replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.upper().replace(",", "\t").encode("utf-16"),
        SEMICOLONS.encode(),
        ("sep=;\n" + SEMICOLONS.replace("1283", "1.283")).encode(),
        CLEAN.replace("1283", '"1,283"').replace("-", "−").encode(),
        CLEAN.replace(",", "   ").encode(),
        ("Stations d'été,,,,\n\n" + CLEAN.replace("\n", "\n,,,,\n")).encode("cp1252"),
        ("Each station with its latitude and longitude in degrees\n" + CLEAN).encode(),
        (CLEAN + "# again\n" + CLEAN).encode(),
        b"#Network | Station | Latitude | Longitude | Elevation | SiteName\n"
        b"XX|ONE|36.992|-119.7081|1283|Friant, CA\nXX|TWO|-4.5|10||\n",
        b"Name,Code,Lon (deg),Lat.,Elev [km]\nA,XX.ONE,240.2919,36.992,1.283\nB,XX.TWO,10,-4.5,NA",
    ],
)
def test_however_it_was_saved(data):
    metadata = read_station_csv(data)
    assert (metadata.sites, metadata.problems) == (SITES, [])


def test_the_network_may_be_left_out():
    assert read_station_csv(b"sta,lat,lon\nabc,1,2").sites == {".ABC": Position(1, 2)}


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("XX,BAD,139,35,0", "the latitude must be from -90 to 90, not 139"),
        ("XX,BAD,,35,0", "the latitude is missing"),
        ("XX,BAD,~35,35,0", "the latitude '~35' is not a plain decimal number"),
        ("XX,BAD,35E,35,0", "the latitude '35E' has no hemisphere 'E'"),
        ("XX,BAD,35,1,139,2,0", "7 cells stand under 5 headings"),
        ('XX,BAD,"35,25",1,"1,283"', "the elevation '1,283' is ambiguous"),
        ("XX,TOOLONG,1,2,3", "'XX.TOOLONG' is not a station code"),
    ],
)
def test_a_bad_row_is_named_and_costs_only_itself(row, problem):
    metadata = read_station_csv(f"{HEADER}XX,TWO,-4.5,10,\n\n{row}\n".encode())
    assert list(metadata.sites) == ["XX.TWO"]
    (found,) = metadata.problems
    assert found.startswith(f"line 4: {problem}")


def test_an_open_quotation_does_not_swallow_rows_in_silence():
    metadata = read_station_csv(b'sta,lat,lon,note\nA,1,2,"big\nB,3,4,x\n')
    assert "never closed" in metadata.problems[0]


def test_another_table_is_not_taken_for_one():
    with pytest.raises(NoHeaderError):
        read_station_csv(b"time,latitude,longitude\n2026-01-01,1,2\n")
