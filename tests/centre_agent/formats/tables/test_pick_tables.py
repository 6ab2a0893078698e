import pytest

from centre_agent.formats.options import ImportOptions
from centre_agent.formats.pick_csv import HEADER, read_pick_csv
from protocol.errors import FormatError
from protocol.times import SECOND, parse_time

ORIGIN = "2020-05-06T23:59:58"
PICKS = [("XX.A", "P", 1.5), ("XX.A", "S", 2.75), ("XX.B", "P", 3)]
TIMES = ["2020-05-06T23:59:59.5", "2020-05-07T00:00:00.75", "2020-05-07T00:00:01"]


def read(text, **columns):
    bulletin = read_pick_csv(text.encode(), None, ImportOptions(columns=tuple(columns.items())))
    assert bulletin.problems == []
    return bulletin


def table(header, row, *columns):
    """The three picks, each with its own of the `columns`."""
    rows = (
        row.format(*more, s=station, p=phase, t=time, tt=seconds, o=ORIGIN)
        for (station, phase, seconds), time, *more in zip(PICKS, TIMES, *columns, strict=True)
    )
    return "\n".join([header, *rows])


def picks_of(text, **columns):
    (h,) = read(text, **columns).hypocentres
    return h.picks


def arrivals(picks):
    return [(p.station, p.phase, (p.time - parse_time(ORIGIN)) / SECOND) for p in picks]


DATES, CLOCKS = zip(*(time.split("T") for time in TIMES), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        table("event_id,station,phase,date,time", "1,{s},{p},{},{}", DATES, CLOCKS),
        table("event_id,time,lat,lon,depth,station,phase,pick_time", "1,{o},36,139,8,{s},{p},{t}"),
        table("event_id,origin_time,station,phase,time", "1,{o},{s},{p},{t}"),
        table("event_id,origin_time,station,phase,travel_time", "1,{o},{s},{p},{tt}"),
        table("evid,time,sta,phase,tt", "1,{o},{s},{p},{tt}"),
        table("station_id,phase_time,phase_type,event_index", "{s}..HH,{t},{p},1.0"),
        table("id,timestamp,prob,type,event_idx", "{s}.00.BH,{t},0.9,{p},1").lower(),
        table("event_idx,pick_idx,station,phase,time", "1,7,{s}.,{p},{}", [
            1588809599.5, 1588809600.75, 1588809601.0
        ]),
        table("event,sta,phase,year,month,day,hour,min,sec", "1,{s},{p},2020,5,6,23,59,{}", [
            59.5, 60.75, 61
        ]),
        table(
            "EVENTID,STA,ISCPHASE,DATE,TIME,AUTHOR,DATE,TIME,LAT,LON",
            "1,{s},{p}n,{},{},ISC,2020-05-06,23:59:58,36,139",
            DATES,
            CLOCKS,
        ),
        table("event,station,phase,Time (JST)", "1,{s},{p}-wave,2020-05-07 0{}", [
            "8:59:59.5", "9:00:00.75", "9:00:01"
        ]),
        "event,station,p_arrival_time,s_arrival_time\n1,XX.A,{},{}\n1,XX.B,{},".format(*TIMES),
    ],
)  # fmt: skip
def test_layouts(text):
    assert arrivals(picks_of(text)) == PICKS


def test_the_origins_time_is_not_taken_for_the_picks():
    text = table("event_id,time,station,phase,t_obs", "1,{o},{s},{p},{t}")
    with pytest.raises(FormatError, match="'t_obs' may have the picks' times"):
        read(text)
    assert arrivals(picks_of(text, t_obs="time")) == PICKS
    text = table("event_id,time,station,phase,lag", "1,{o},{s},{p},{tt}")
    with pytest.raises(FormatError, match="'time' gives all the picks of an event one time"):
        read(text)
    assert arrivals(picks_of(text, lag="travel_time")) == PICKS


def test_left_overs_and_deleted_events_are_counted_and_left_out():
    text = table("station,phase,time,event_index,event_type", "{s},{p},{t},0,")
    text += "".join(f"\nA,P,{ORIGIN},{cells}" for cells in ("-1,", "-1.0,", ",", "9,not existing"))
    bulletin = read(text)
    assert [(h.reference, len(h.picks)) for h in bulletin.hypocentres] == [("0", 3)]
    assert bulletin.notes == ["3 picks of no event left out", "1 pick of deleted events left out"]
    with pytest.raises(FormatError, match="'event' gives none of its picks to an event"):
        read(table("station,phase,time,event", "{s},{p},{t},-1"))


def test_a_picks_own_id_is_not_its_events():
    text = table("id,station,phase,time", "{},{s},{p},{t}", "123") + f"\n4,B,S,{ORIGIN}"
    with pytest.raises(FormatError, match="'id' differs in every row"):
        read(text)


@pytest.mark.parametrize(
    ("weights", "told", "usable", "uncertainties"),
    [
        ("024", {}, [True, True, False], [0.02, 0.16, None]),
        ("000", {}, [True] * 3, [0.02, 0.04, 0.02]),
        (["0.0", "2.0", "9.0"], {}, [True, True, False], [0.02, 0.16, None]),
        (["1", "0.5", "0"], {}, [True, True, False], [None] * 3),
        (["100", "50", "0"], {}, [True, True, False], [None] * 3),
        ("010", {"weight": "weight_code"}, [True] * 3, [0.02, 0.08, 0.02]),
        ("024", {"weight": "weight"}, [False, True, True], [None] * 3),
    ],
)
def test_weights_and_codes(weights, told, usable, uncertainties):
    picks = picks_of(table("event,station,phase,time,weight", "1,{s},{p},{t},{}", weights), **told)
    assert ([p.is_usable for p in picks], [p.uncertainty for p in picks]) == (usable, uncertainties)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("used", ["True", "False", ""]),
        ("status", ["manual", "rejected", ""]),
        ("p_weight,s_weight", ["0,4", "0,4", "1,"]),
    ],
)
def test_other_ways_to_strike_a_pick_out(header, cells):
    picks = picks_of(table(f"event,station,phase,time,{header}", "1,{s},{p},{t},{}", cells))
    assert [pick.is_usable for pick in picks] == [True, False, True]


def test_codes_under_another_heading_are_not_passed_over():
    with pytest.raises(FormatError, match="'quality' may have weight codes"):
        read(table("event,station,phase,time,quality", "1,{s},{p},{t},{}", "041"))


def test_zeros_and_ones_are_weights_only_in_our_own_layout():
    with pytest.raises(FormatError, match="'weight' has only 0 and 1"):
        read(table("event,station,phase,time,weight", "1,{s},{p},{t},{}", "010"))
    picks = picks_of(table(",".join(HEADER), "1,{s},,,{p},{t},,,,{},,,", "010"))
    assert [pick.is_usable for pick in picks] == [False, True, False]


@pytest.mark.parametrize(
    ("cells", "polarities"),
    [
        (["1.0", "", "-1.0"], [1, 0, -1]),
        (["0.93", "0.1", "-0.7"], [1, 0, -1]),
        (["+", "", "-"], [1, 0, -1]),
        (["U", "-", "D"], [1, 0, -1]),
        (["Compression", "nan", "undecidable"], [1, 0, 0]),
        (["-999", "0", "c"], [0, 0, 1]),
    ],
)
def test_polarities(cells, polarities):
    picks = picks_of(table("event,station,phase,time,polarity", "1,{s},{p},{t},{}", cells))
    assert [pick.polarity for pick in picks] == polarities


def test_hypo71s_remarks_and_phases_that_are_not_first():
    bulletin = read(table("event,station,phase,time", "1,{s},{},{t}", ["IPU0", "ES 4", "pP"]))
    assert [(p.phase, p.onset, p.polarity, p.is_usable) for p in bulletin.hypocentres[0].picks] == [
        ("P", "I", 1, True),
        ("S", "E", 0, False),
        ("X", "", 0, True),
    ]
    assert bulletin.details[-1].endswith("and not pP")


@pytest.mark.parametrize(
    ("name", "station", "channel"),
    [
        ("XX.ST1..HH", "XX.ST1", ".HH"),
        ("xx.st1.00.hhz", "XX.ST1", "00.HHZ"),
        ("XX.ST1.HHZ", "XX.ST1", ".HHZ"),
        ("XX.ST1..", "XX.ST1", ""),
        (".ST1..HHZ", "ST1", ".HHZ"),
        ("FDSN:XX_ST1_00_H_H_Z", "XX.ST1", "00.HHZ"),
    ],
)
def test_sensor_ids(name, station, channel):
    (pick,) = picks_of(f"event,station,phase,time\n1,{name},P,{ORIGIN}")
    assert (pick.station, pick.channel) == (station, channel)
