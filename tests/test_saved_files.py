"""Every text input, as people save it, gives what the clean file gives, or names the cause."""

import re
from contextlib import closing

import pytest

import station_agent.config
from centre_agent.config import Settings
from centre_agent.config.feeds import Account
from centre_agent.dialup.script import LoggerScript
from centre_agent.earth.regions import Regions
from centre_agent.formats.metadata import Position
from centre_agent.formats.pole_zeros import read_pole_zeros
from hil.settings import RigSettings
from protocol.errors import SeisdialError
from protocol.host.keyfile import read_key
from protocol.host.settings import load_settings
from protocol.text import decode_text
from tests.input_samples import SAMPLES, TABLES, TOML, WIN_FILES, XML
from tests.input_support import Importer

PZ, PICK_FILE = "XX.ONE..HHZ.pz", "200325.213458.000"
READERS = {
    "centre.toml": lambda path: load_settings(Settings, path),
    "station.toml": lambda path: load_settings(station_agent.config.Settings, path),
    "rig.toml": lambda path: load_settings(RigSettings, path),
    "logger.toml": lambda path: load_settings(LoggerScript, path),
    PZ: lambda path: [(z.header, z.transfer(1)) for z in read_pole_zeros(path.read_bytes(), PZ)],
    "regions.json": lambda path: Regions(path).name(Position(35.1, 140)),
    "station.key": read_key,
    "password.txt": lambda p: Account(host="h", user="u", password_file=p.name).secret(p.parent),
}
KEPT = ("site", "epoch", "win_channel", "origin", "reading", "recording")
TOLD = {"cp932": "; read as Shift_JIS", "euc_jp": "; read as EUC-JP"}
DATED = ("events.csv", "picks.csv")
SPACED = ("channels.tbl", "struct.tbl", PZ)


def sub(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text, flags=re.M)


def points_to_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def saved_in(encoding, line_end="\n"):
    return SAMPLES, lambda text: text.replace("\n", line_end).encode(encoding)


def dates(spelling):
    return DATED, sub(r"2020-03-25", spelling)


# Each with the samples whose format allows it.
VARIANTS = {
    "utf-8-sig": saved_in("utf-8-sig", "\r\n"),
    "utf-16": saved_in("utf-16", "\r\n"),
    "cp932": saved_in("cp932", "\r\n"),
    "euc_jp": saved_in("euc_jp", "\r"),
    "iso2022_jp": saved_in("iso2022_jp"),
    "declared": (XML, lambda text: text.replace("UTF-8", "Shift_JIS").encode("cp932")),
    "blank ends, no mark": (SAMPLES, lambda text: f"\n\n{text}  \n\n".encode("utf-16-be")),
    "blank rows": (SAMPLES.keys() - {"mail.eml", "mails.mbox"}, sub("\n", "\n\n")),
    "title": (
        {*TABLES, *WIN_FILES, *XML, PZ, "jma.txt", "information.txt"} - {"zones.tbl"},
        lambda text: f"観測網 as of March, by the network's office\n\n{text}",
    ),
    "semicolons": (TABLES, lambda text: points_to_commas(text.replace(",", ";"))),
    "cells": (["channels.tbl"], lambda text: points_to_commas(sub(r"(?<!#) ", ";")(text))),
    "decimal commas": (
        [*SPACED, PICK_FILE, "information.txt"],
        sub(r"(?<=\d)(?<!200325)\.(?=\d)", ","),
    ),
    "upper headings": (TABLES, sub(r"\A.*", lambda line: line[0].upper())),
    "upper keys": (TOML, sub(r"^\w+ =|^\[+\w+", lambda key: key[0].upper())),
    "upper": (["station.key"], str.upper),
    "upper marks": ([PICK_FILE, "pmon.out"], sub(r"^#.| o\w+,", lambda mark: mark[0].upper())),
    "lower": (
        [PZ, "struct.tbl", "information.txt", "mail.eml", "corrections.csv", "stations.csv"],
        str.lower,
    ),
    "other case": (["regions.json"], lambda t: t.replace("name", "NAME").replace("Poly", "poly")),
    "fence": (TABLES, lambda text: f"```\n{text}```\n"),
    "units": (["events.csv"], sub(r"depth_km(.*)", r"depth\1\nUTC,deg,deg,km")),
    "slashes": dates("2020/3/25"),
    "dots": dates("25.03.2020"),
    "month first": dates("3/25/2020"),
    "month name": dates("Wed 25 Mar 2020"),
    "kanji": dates("2020年3月25日(水)"),
    "era": dates("令和2年3月25日"),
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """All that comes of a file: what its reader gives, or what `import` says and stores."""
    folder = tmp_path_factory.mktemp("home")

    def read(name, content, told=""):
        (path := folder / "given" / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if name in READERS:
            return READERS[name](path)
        imported = importer.take(path)
        if imported.problems:
            raise SeisdialError(imported.problems[0])
        facts = [row for row in importer.rows("fact") if not re.search(r'"\w{8}"$', row[1])]
        # How WIN's files were saved is kept on purpose, to write them back so.
        facts = [row for row in facts if not re.search("encoding|WIN pick file", row[0])]
        stored = [row for table in KEPT for row in importer.rows(table)] + facts
        assert stored
        return imported.summary.removesuffix(told), stored

    with closing(Importer(folder)) as importer:
        yield read


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_as_the_clean_file(result, name):
    clean = result(name, SAMPLES[name])
    for variant, (names, change) in VARIANTS.items():
        if name in names:
            content = change(SAMPLES[name])
            assert content != SAMPLES[name], variant
            assert result(name, content, TOLD.get(variant, "")) == clean, variant


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("events.csv", "2020-03-25", "03/04/2020", "could be day or month first"),
        ("events.csv", "2020-03-25", "20/03/25", "which is the year"),
        ("events.csv", "2020-03-25 12:34:56", "43915.52", "spreadsheet's day number"),
        ("events.csv", "event_id", "event_id\nUTC,deg,deg,ft", "cannot be read in ft"),
        ("picks.csv", ",0.", ",about 0.", "not a plain decimal number"),
        ("model.csv", "\n0,", "\n#DIV/0!,", "line 2: the top '#DIV/0!'"),
        ("aliases.csv", "ONE", "ÖNE", "the station has letters in an unknown code page"),
        ("station.xml", "<Dip>-90", "<Dip>-89,5", "line 11 has the Dip '-89,5'"),
        ("station.xml", '"2020-03-25T00:00:00Z', '"25 Mar 2020', "line 6 has the startDate"),
        ("event.xml", "東京湾", "Genève", "line 5 has letters in an unknown code page"),
        ("regions.json", "東京湾", "Genève", "line 2 has letters in an unknown code page"),
        ("centre.toml", "筑波観測所", "Genève", "name has letters in an unknown code page"),
        ("centre.toml", "50.5", "50,5", "a decimal comma"),
        ("centre.toml", '"JST"', "“JST”", "curly quotation marks"),
        ("centre.toml", "same_km = ", "same_km =\xa0", "no-break"),
        ("centre.toml", "same_km", "Same_km = 1\nsame_km", "twice"),
        ("password.txt", "Open", "Password:\nOpen", "the password alone"),
    ],
)
def test_what_is_ambiguous_is_named(result, name, old, new, cause):
    text = SAMPLES[name].replace(old, new)
    content = text.encode("cp1252", "ignore") if re.search("[èÖ]", new) else text
    with pytest.raises(SeisdialError, match=re.escape(cause)):
        result(name, content)


def test_a_lost_letter_in_a_place_name_is_told_but_costs_no_event(result):
    content = TABLES["events.csv"].replace("東京湾", "Genève").encode("cp1252")
    summary, _ = result("events.csv", content)
    assert re.search("2 new events.*unknown code page", summary)


@pytest.mark.parametrize("words", ["Genève", "l’Aquila", "“Etna” crater", "Ångström", "Ísland"])
def test_western_letters_are_not_taken_for_japanese(words):
    with pytest.raises(SeisdialError, match="unknown code page"):
        decode_text(f"place\n{words} north\n".encode("cp1252"))


def test_a_message_is_found_after_much_noise(result):
    clean = SAMPLES["information.txt"]
    noisy = ("~" * 999 + "\n") * 100 + clean
    assert result("information.txt", noisy) == result("information.txt", clean)


def test_a_guessed_code_page_is_told(result):
    summary, _ = result("events.csv", TABLES["events.csv"].encode("euc_jp"))
    assert summary.endswith(TOLD["euc_jp"])
