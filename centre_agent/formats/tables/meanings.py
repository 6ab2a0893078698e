"""The headings of each kind of table, as agencies, programs and people write them."""

from dataclasses import replace

from centre_agent.formats.table import headings
from centre_agent.formats.tables.columns import Meaning, Vocabulary

# In the order in which they are preferred, where a table does not say.
SCALES = (
    *("Mw", "Mww", "Mwc", "Mwb", "Mwr", "Mwp", "Mj", "Mjma", "ML", "MLv", "MLh", "Ms", "mb"),
    *("mbLg", "Md", "Mc", "Mv"),
)
AXES = ("p azimuth", "p plunge", "t azimuth", "t plunge")
FOREIGN_SIDES = {
    "north": "norte nord",
    "south": "sur sud sul",
    "east": "este est leste ost",
    "west": "oeste ouest ovest",
}


def _each(words: str, endings: str) -> str:
    return " ".join(headings(words, endings))


def _sized(size: float, names: str) -> dict[str, float]:
    return dict.fromkeys(names.split(), size)


def _lengths(per_km: float) -> dict[str, float]:
    metres = _sized(per_km / 1000, "m meters metres meter metre masl")
    return _sized(per_km, "km kilometers kilometres") | metres


_KM = _lengths(1)
_IMPERIAL = _sized(1.609344, "mi mile miles") | _sized(0.0003048, "ft feet")  # in km
_METRES = {"m": 1.0} | _lengths(1000) | _sized(0.3048, "ft feet")
_SPEEDS = _sized(1, "kms kmsec kms1 kmps") | _sized(0.001, "ms msec ms1 mps")
_SECONDS = _sized(1, "s sec secs seconds") | _sized(0.001, "ms msec")
_DEGREES = _sized(1, "deg degree degrees")


def _coordinate(name: str, stems: str, foreign: str, ahead: str, behind: str) -> list[Meaning]:
    """A heading that names the southern or western hemisphere counts as a negative unit."""

    def within(side: str) -> str:
        english = _each(f"{side[0]} {side}", ",deg"), _each("deg degrees", f"{side[0]},{side}")
        return " ".join((*english, FOREIGN_SIDES[side]))

    units = _DEGREES | _sized(1, f"d dec dms dm 度 {ahead[0]}{behind[0]} {within(ahead)}")
    every = f"{stems} {foreign}"
    return [
        Meaning(name, stems, units | _sized(-1, within(behind)), foreign=foreign, is_vital=True),
        Meaning(f"{name} minutes", _each(every, "min,mins,minute,minutes,m,分"), is_vital=True),
        Meaning(f"{name} seconds", _each(every, "sec,secs,second,seconds,秒"), is_vital=True),
    ]


def _place(owners: str, sac: str) -> list[Meaning]:
    """`owners` may stand before a heading, as in station_lat, and `sac` begins SAC's names."""
    latitudes = f"latitude lat {sac}la {_each(owners, 'latitude,lat')}"
    longitudes = f"longitude lon long lng {sac}lo {_each(owners, 'longitude,lon,long')}"
    sides = _each("lat latitude lon long longitude", "hem,hemi,hemisphere,dir,direction,ref")
    return [
        *_coordinate(
            "latitude", latitudes, "緯度 北緯 南緯 纬度 latitud latitudine enlem lintang breite",
            "north", "south",
        ),
        *_coordinate(
            "longitude", longitudes, "経度 東経 西経 经度 longitud longitudine boylam bujur lange",
            "east", "west",
        ),
        Meaning("hemisphere", f"hem hemi ew we nors eorw {sides} 南北 東西"),
    ]  # fmt: skip


def _clock(time: Meaning, date: Meaning) -> list[Meaning]:
    parts = (
        time,
        date,
        Meaning("year", "year yr yyyy", foreign="年 ano anno tahun yil jahr"),
        Meaning("month", "month mon mo", foreign="月 mes mese bulan ay monat"),
        Meaning("day", "day dy dd", foreign="日 dia giorno hari gun tag"),
        Meaning("day of year", "doy jday julday julianday yday"),
        Meaning("hour", "hour hours hr hrs hh", foreign="時"),
        Meaning("minute", "minute minutes min mins mi", foreign="分 minuto menit dakika"),
        Meaning("second", "second seconds sec secs ss", foreign="秒 segundo secondi detik saniye"),
        Meaning("centisecond", "centisecond centiseconds hundredths csec cs"),
        Meaning("millisecond", "millisecond milliseconds msec msecs millis"),
        Meaning("microsecond", "microsecond microseconds usec"),
    )
    return [
        *(replace(part, is_time=True, is_vital=True) for part in parts),
        Meaning("am or pm", "ampm meridiem"),
        Meaning("zone", "timezone zone tz utcoffset gmtoffset タイムゾーン"),
    ]


_TIMES = "datetime dateandtime timestamp hhmmss hhmmssss hhmm hrmn"
_FOREIGN_TIMES = "時刻 日時 hora fechahora fechayhora ora heure zeit uhrzeit jam waktu saat"
_FOREIGN_DATES = "日付 年月日 fecha data datum tanggal tgl tarih"
_NETWORK = Meaning(
    "network",
    f"{_each('network net', ',code')} knetwk stationnetworkcode",
    foreign="ネットワーク ネットワークコード red rete",
)
_STATION = Meaning(
    "station",
    f"{_each('station sta stn stat', 'code,,id,cd')} kstnm",
    vague="code sitecode seedid traceid nslc stationname name id site 観測点名",
    foreign="観測点コード 観測点 局コード estacion stazione stasiun istasyon codigo",
)
_LOCATION = Meaning("location", f"{_each('location loc', ',code,id')} khole")
_CHANNEL = Meaning("channel", f"{_each('channel cha chan chn', ',code')} kcmpnm")
_AUTHOR = Meaning("author", "author agency")
_STATUS = Meaning("status", "status evaluationmode evaluationstatus", foreign="estatus")
_EVENT_TYPE = Meaning("event type", "eventtype etype evtype")
_PHASE = Meaning(
    "phase",
    f"{_each('phase', ',type,hint,name,label,code')} iscphase pha",
    vague="type",
    foreign="相 相名 位相 fase",
)

EVENTS = Vocabulary(
    "event table",
    [
        *_clock(
            Meaning(
                "time",
                f"time origintime eventtime {_TIMES} origin ot otime origindatetime "
                "sourceorigintime",
                foreign=f"{_FOREIGN_TIMES} {_each('地震の発生 発生 発震 震源', '時刻,日時')} "
                "发震时刻 tempoorigine oluszamani",
            ),
            Meaning(
                "date",
                "date origindate eventdate yyyymmdd yyymmdd",
                foreign=f"{_FOREIGN_DATES} 地震の発生日 発生日 発生年月日 olustarihi",
            ),
        ),
        *_place("event origin source epicenter epicentre hypo ev", "ev"),
        Meaning(
            "depth",
            f"depth dep evdp {_each('event origin source focal hypo ev', 'depth')}",
            _KM | {"kmup": -1, "mup": -0.001} | _IMPERIAL,
            foreign="深さ 震源の深さ 震源深さ 深度 profundidad prof profondita profondeur tiefe "
            "kedalaman derinlik der",
            is_vital=True,
        ),
        Meaning(
            "magnitude",
            f"{_each('preferred pref', 'magnitude,mag')} magnitude mag m "
            f"{_each('event source', 'magnitude,mag')} {_each('magnitude mag m', '1,2,3')}",
            foreign="マグニチュード 規模 震级 magnitud magnitudo buyukluk",
        ),
        *(
            Meaning(scale, _each("magnitude mag", low) + " " + _each(low, "magnitude,mag"))
            for scale, low in zip(SCALES, map(str.lower, SCALES), strict=True)
        ),
        Meaning(
            "magnitude type",
            _each(
                "preferredmagnitude prefmag magnitude mag m sourcemagnitude eventmagnitude",
                "type,typ,scale,type1,type2,type3,1type,2type,3type",
            )
            + " magt",
            foreign="tipomagnitud tipomag",
        ),
        Meaning("magnitude author", _each("magnitude mag", "author,source,agency")),
        replace(_EVENT_TYPE, headings="eventtype type etype evtype et", foreign="tip 種別"),
        Meaning(
            "id", "eventid id evid publicid event eqid sourceid", vague="eventindex eventidx idx"
        ),
        Meaning("author", "author agency net contributor locationsource"),
        Meaning("updated", "updated lastupdate modificationtime"),
        replace(_STATUS, headings=f"{_STATUS.headings} review"),
        Meaning("stations", "stations nst nsta usedstationcount"),
        Meaning("P readings", "preadings np"),
        Meaning("S readings", "sreadings ns"),
        Meaning("rms", "rms", _SECONDS),
        Meaning("gap", "gap azimuthalgap azgap", _DEGREES),
        Meaning(
            "place",
            "place region eventlocationname regionname locality",
            vague="location",
            foreign="震央地名 震源地 震央地域名 yer wilayah",
        ),
        *(Meaning(name, units=_DEGREES) for name in (*AXES, "strike", "dip", "rake")),
    ],
)

_READINGS = [
    Meaning(
        "uncertainty", "uncertainty error sigma timeerror timeuncertainty pickerror unc", _SECONDS
    ),
    Meaning("weight", "weight wt wgt pickweight phaseweight"),
    Meaning("weight code", "weightcode wtcode qualitycode"),
    Meaning("polarity", "polarity firstmotion phasepolarity pol fm", foreign="初動 極性"),
    Meaning("onset"),
    Meaning("score", "score phasescore probability prob peakvalue confidence"),
]
_ARRIVALS = _each("arrival pick phase onset peak", "time,datetime")
PICKS = Vocabulary(
    "pick table",
    [
        _NETWORK,
        _STATION,
        _LOCATION,
        _CHANNEL,
        Meaning(
            "event",
            "eventid event evid eventindex eventidx eventno eventnumber evtid",
            vague="id",
            foreign="イベントid イベント番号 地震番号 地震id evento",
        ),
        _PHASE,
        *_clock(
            Meaning(
                "time",
                f"{_ARRIVALS} arrival arrtime 到着時刻 検測時刻 読み取り時刻",
                vague=f"time {_TIMES} {_FOREIGN_TIMES}",
                foreign=f"到着時刻 検測時刻 読み取り時刻 {_FOREIGN_TIMES}",
            ),
            Meaning(
                "date",
                _each("arrival pick phase", "date"),
                vague=f"date yyyymmdd {_FOREIGN_DATES}",
                foreign=_FOREIGN_DATES,
            ),
        ),
        Meaning("origin time", "origintime eventtime ot otime", is_time=True),
        Meaning("travel time", "traveltime tt ttime", _SECONDS),
        *_READINGS,
        *(
            Meaning(
                f"{phase} time",
                _each(low, "time,arrival,arrivaltime,pick,picktime"),
                vague=f"{low} t{low}",
                foreign=_each(low, "時刻,波到着時刻"),
                is_time=True,
                is_vital=True,
            )
            for phase, low in ("Pp", "Ss")
        ),
        *(
            Meaning(
                f"{phase} second", _each(low, "sec,secs,seconds,秒") + f" sec{low}", is_vital=True
            )
            for phase, low in ("Pp", "Ss")
        ),
        *(
            Meaning(
                f"{phase} {each.name}",
                " ".join(phase.lower() + stem for stem in each.headings.split()),
                each.units,
            )
            for phase in "PS"
            for each in _READINGS
        ),
        Meaning("used", "used use isused usable"),
        Meaning("amplitude"),
        Meaning("azimuth", units=_DEGREES),
        Meaning("take-off", "takeoff takeoffangle", _DEGREES),
        _AUTHOR,
        _STATUS,
        _EVENT_TYPE,
    ],
)

_HEIGHTS = "elevation elev elv ele altitude alt height"
STATIONS = Vocabulary(
    "station table",
    [
        _NETWORK,
        _STATION,
        *_place("station sta site st", "st"),
        Meaning(
            "elevation",
            f"{_HEIGHTS} stel {_each('station sensor sta', 'elevation,elev,elv')}",
            _METRES,
            foreign="標高 高度 海抜 高さ 設置標高 elevacion altura altitud quota hohe elevasi",
            is_vital=True,
        ),
        Meaning(
            "ground elevation",
            _each("ground surface", "elevation,elev"),
            _METRES,
            foreign="地表標高",
            is_vital=True,
        ),
        Meaning(
            "depth",
            f"depth {_each('sensor local burial borehole', 'depth')} burial stdp edepth",
            _METRES,
            foreign="深さ 深度 設置深度 埋設深度 profundidad profondita",
            is_vital=True,
        ),
        Meaning(
            "water depth",
            _each("water sea seafloor seabed ocean", "depth"),
            _METRES,
            foreign="水深",
            is_vital=True,
        ),
        _LOCATION,
        _CHANNEL,
        Meaning("azimuth", "azimuth az azi cmpaz hang", _DEGREES, foreign="方位角"),
        Meaning("dip", units=_DEGREES),
        Meaning("sample rate", "samplerate samplingrate sps rate", _sized(1, "hz sps")),
        Meaning(
            "start",
            f"{_each('start begin on open opening install installation', ',time,date')} "
            "opened installed from since validfrom datestart",
            foreign="開始 開始日 観測開始 観測開始日 設置日 inicio",
            is_time=True,
            is_vital=True,
        ),
        Meaning(
            "end",
            f"{_each('end stop off close closing removal', ',time,date')} "
            "closed removed to until validto dateend",
            foreign="終了 終了日 観測終了 観測終了日 廃止日 撤去日 fin",
            is_time=True,
            is_vital=True,
        ),
    ],
)


def _speed(wave: str, symbol: str) -> Meaning:
    stems = f"{_each(f'{wave} {wave}wave', 'velocity,vel,speed')} {_each('velocity vel', wave)}"
    foreign = f"{wave}波速度 {wave}速度"
    return Meaning(f"v{wave}", f"v{wave} {stems} {symbol}", _SPEEDS, "", foreign, is_vital=True)


MODEL = Vocabulary(
    "velocity model",
    [
        Meaning(
            "top",
            "top layertop topdepth depthtop depthtotop topoflayer ztop",
            _KM,
            foreign="上面深さ 上面深度 上端深さ",
            is_vital=True,
        ),
        Meaning("thickness", "thickness thick h layerthickness", _KM, "", "層厚 厚さ", False, True),
        Meaning("depth", "depth z", _KM, foreign="深さ 深度 profundidad", is_vital=True),
        Meaning("bottom", "bottom layerbottom bottomdepth depthbottom base", _KM, is_vital=True),
        _speed("p", "alpha"),
        replace(_speed("s", "beta"), vague="shearvelocity shearwavevelocity"),
        Meaning("vp/vs", "vpvs vpvsratio"),
        Meaning("Poisson's ratio", "poisson poissonratio"),
        Meaning("density", "density rho", _sized(1, "gcm3 gcc") | {"kgm3": 0.001}, "", "密度"),
        Meaning("qp"),
        Meaning("qs"),
    ],
)

_NAMED = replace(_STATION, vague="")
ALIASES = Vocabulary(
    "station aliases", [_NETWORK, _NAMED, Meaning("alias", "alias jma jmacode theirs")]
)
CORRECTIONS = Vocabulary(
    "station corrections",
    [
        _NETWORK,
        _NAMED,
        *(
            Meaning(
                f"{phase} correction".strip(),
                " ".join(phase.lower() + stem for stem in ("correction", "corr", "delay")),
                _SECONDS,
                is_vital=True,
            )
            for phase in ("P", "S", "")
        ),
        _PHASE,
    ],
)
KINDS = (EVENTS, PICKS, STATIONS, MODEL, ALIASES, CORRECTIONS)
