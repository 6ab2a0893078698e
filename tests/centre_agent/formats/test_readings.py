import csv
from datetime import UTC

import pytest

from centre_agent.earth.zones import JST
from centre_agent.formats.hypocentre import Hypocentre
from centre_agent.formats.jma import read_deck
from centre_agent.formats.model import read_model
from centre_agent.formats.pick_csv import read_pick_csv
from centre_agent.formats.picks import ARRIVALS, Pick, Rank
from centre_agent.formats.pmon import Trigger, read_trigger_list, read_zones, write_trigger_list
from centre_agent.formats.win_picks import Site, read_pick_file, write_pick_file
from protocol.errors import FormatError
from protocol.times import SECOND, format_time, parse_time
from tests.jma import arrival, deck, hypocentre
from tests.support import shared_data

EVE = parse_time("1999-12-31T23:59:50+09:00")


def test_the_real_deck_agrees_with_deck2csv():
    bulletin = read_deck(shared_data("jma/jma.deck.test.dat").read_bytes(), JST)
    picks = [(h, p) for h in bulletin.hypocentres for p in h.picks if p.phase in ARRIVALS]
    assert (len(bulletin.hypocentres), len(picks), bulletin.problems) == (891, 24_723, [])
    assert all(0 <= pick.time - h.time < 1800 * SECOND for h, pick in picks)
    by_time = {h.time: h for h in bulletin.hypocentres}
    with shared_data("jma/expected_deck2csv.csv").open() as file:
        rows = list(csv.reader(file, delimiter=";"))[1:]
    for time, *numbers in rows:
        h = by_time[parse_time(time)]
        ours = h.longitude, h.latitude, h.depth, h.magnitude
        assert ours == pytest.approx(list(map(float, numbers)), abs=6e-5)
    assert (len(rows), sum(not h.is_placed for h in bulletin.hypocentres)) == (848, 1)


def test_real_hypocentres_without_end_records():
    first, _ = read_deck(shared_data("jma/hypo_20190201.txt").read_bytes(), JST).hypocentres
    assert (first.depth, first.magnitude, first.reviewed) == (6.99, 0.3, False)


@pytest.mark.parametrize("encoding", ["iso2022_jp", "shift_jis", "euc_jp", "utf-8", "utf-16"])
def test_japanese_names_move_no_column_and_the_year_rolls_over(encoding):
    text = deck(
        hypocentre(EVE, -7.5, -175.558, 29, -1.2, "国後島付近"),
        arrival("HU.AKK", EVE + 5 * SECOND, EVE + 12 * SECOND),
        arrival("N.TGIH", EVE + 11 * SECOND),
    )
    (h,) = read_deck(text.encode(encoding), JST).hypocentres
    assert (h.time, h.latitude, h.longitude, h.depth) == (EVE, -7.5, -175.558, 29)
    assert (h.magnitude, h.locality, h.stations, h.reviewed) == (-1.2, "国後島付近", 11, True)
    found = [(p.station, p.phase, (p.time - EVE) / SECOND) for p in h.picks]
    assert found == [("HU.AKK", "P", 5), ("HU.AKK", "S", 12), ("N.TGIH", "P", 11)]


def test_bad_records_are_named_by_line_and_cost_only_themselves():
    good, pick = hypocentre(EVE, 36, 138, 10, 2), arrival("A", EVE + SECOND)
    text = deck(good, pick.replace("2359", "2x59"), pick, "Cwords", "Mmechanism")
    text += deck(good.replace("1231", "1331"), pick) + deck(pick) + deck(good, pick, pick)
    bulletin = read_deck(text.encode(), JST)
    assert [len(h.picks) for h in bulletin.hypocentres] == [1, 2]
    assert [problem.partition(":")[0] for problem in bulletin.problems] == [
        "line 2",
        "line 7",
        "line 10",
    ]


def test_an_arrival_that_is_cut_or_has_lost_its_mark_is_reported():
    pick = arrival("A", EVE + SECOND)
    text = deck(hypocentre(EVE, 36, 138, 10, 2), pick[:24], f"-{pick[1:]}", pick[1:], pick)
    assert [problem[:6] for problem in read_deck(text.encode(), JST).problems] == [
        "line 2",
        "line 3",
        "line 4",
    ]


def test_real_pick_files_in_both_layouts_and_by_channel_alone():
    data = shared_data("win/hypomh/nikko1998.pick").read_bytes()
    (h,) = (bulletin := read_pick_file(data, JST, str)).hypocentres
    assert (format_time(h.time), h.latitude, h.depth) == (
        "1998-02-17T05:03:01.174Z",
        36.64721,
        8.048,
    )
    assert (h.errors, h.author) == (pytest.approx((0.183, 0.276), abs=0.002), "hagiwara")
    assert bulletin.sites["NIK"].elevation == 1310
    names = {0x200: "ASO", 0x206: "GNZ", 0x20C: "KRO", 0x218: "KBH", 0x234: "NIK"}
    only = data[: data.index(b"#s")]
    (bare,) = read_pick_file(
        only, JST, lambda n: names[max(k for k in names if k <= n)]
    ).hypocentres

    def arrivals(h):
        return {
            (p.station, p.phase, p.time, p.uncertainty, p.polarity)
            for p in h.picks
            if p.phase in "PS"
        }

    assert (arrivals(bare), bare.is_placed) == (arrivals(h), False)
    (h,) = read_pick_file(
        shared_data("win/ashio1999/991109.064606.854").read_bytes(), JST, str
    ).hypocentres
    assert sorted(p.phase for p in h.picks) == ["AV"] * 4 + ["F"] * 2 + ["P"] * 4
    assert (format_time(h.time), h.errors[1]) == ("1999-11-08T21:46:00.072Z", 28.436)


def test_an_amplitude_reading_without_its_size_is_left_out_of_a_pick_file():
    h = Hypocentre.of_picks([Pick("XX.A", "P", EVE), Pick("XX.A", "AV", EVE + SECOND)])
    _, text = write_pick_file(h, {"XX.A": Site("A", None, {".EHZ": 1})}, JST)
    (back,) = read_pick_file(text.encode(), JST, str).hypocentres
    assert [(pick.phase, pick.time) for pick in back.picks] == [("P", EVE)]


def test_pmons_own_list_is_read_and_written():
    text = shared_data("win/derived/pmon_level1.out").read_text()
    detailed = read_trigger_list(shared_data("win/derived/pmon_level3.out").read_bytes(), JST)
    assert (write_trigger_list(detailed.triggers, JST), detailed.problems) == (text, [])
    zones = read_zones(shared_data("win/ashio1999/zones.tbl").read_bytes())
    assert zones == {"ASHIO": ["KBH", "NIK", "KRO", "GNZ", "ASO"]}


def test_a_trigger_list_with_faults():
    trigger = Trigger(EVE, EVE + 80 * SECOND, ("A", "B"))
    text = write_trigger_list([trigger], JST)
    assert text.splitlines()[1:3] == ["000101.000000 cont, 2 zones", "000101.000100 cont, 2 zones"]
    found = read_trigger_list(
        f"991231.120000 off,\n{text}junk\n000102.000000 on, at C\n".encode(), JST
    )
    assert (found.triggers[0], found.triggers[1].zones) == (trigger, ("C",))
    assert [problem[:6] for problem in found.problems] == ["line 1", "line 6"]


def test_zones_in_japanese():
    assert read_zones("奥尻\u3000OKS KIW\n".encode("shift_jis")) == {"奥尻": ["OKS", "KIW"]}


def test_pick_tables():
    text = """Event ID;Station;Phase;Time;Polarity;weight_code;Status
7;xx.a;Pg;2020-01-01 00:00:01,5;c;1;
7;B;sn;2020-01-01 00:00:03;;4;automatic
7;B;PmP;2020-01-01 00:00:03;;;
7;;P;2020-01-01 00:00:03;;;
8;B;P;soon;;;
"""
    bulletin = read_pick_csv(text.encode("utf-16"), UTC)
    (h,) = bulletin.hypocentres
    assert [
        (p.station, p.phase, p.polarity, p.uncertainty, p.is_usable, p.rank) for p in h.picks
    ] == [
        ("XX.A", "P", 1, 0.04, True, Rank.ANALYST),
        ("B", "S", 0, None, False, Rank.AUTOMATIC),
        ("B", "X", 0, None, True, Rank.ANALYST),
    ]
    assert (h.reference, [problem[:6] for problem in bulletin.problems]) == (
        "7",
        ["line 5", "line 6"],
    )


def test_one_reader_takes_tops_thicknesses_and_structure_files():
    tops = read_model(b"top_km,vp_km_s,vs_km_s\n0,5,3\n4,6,3.5\n30,8,4.5\n")
    assert tops == read_model(b"Thickness (km);Vp;Vs\n4;5,0;3\n26;6;3,5\n0;8;4,5\n")
    structure = read_model(b"35.5 139.5 30.0\n    1  X\n5.0 6.0 8.0\n10.0 100.0\n5 100 100 30\n")
    assert structure.rays(0, 10.0, 0.0, 0)[0] == pytest.approx(1.8232, abs=0.002)  # 10 ln(6/5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,5,3\n-1,6,3", "line 3: each layer must lie below"),
        ("0,5000,3000", "line 2: vp must be"),
        ("0,3,5", "vs must be"),
        ("0,,3", "the vp is missing"),
        ("", "not 0"),
    ],
)
def test_a_bad_model_is_refused(rows, cause):
    with pytest.raises(FormatError, match=cause):
        read_model(f"top_km,vp,vs\n{rows}".encode())
