"""What goes into the fixtures, in plain values. It is saved beside them as expected.json."""

SECOND = 10**9
T0 = 1_767_225_600 * SECOND  # 2026-01-01
STATION = "XX.OLD"
KEY = bytes(range(32))


def stretch(name, rate, origin, first, stop, seed, fold=0, quality=100, flags=1):
    series = {"stream": f"{STATION}.{name}", "rate": rate, "origin": origin, "seed": seed}
    return series | {"first": first, "stop": stop, "fold": fold, "quality": quality, "flags": flags}


# The first 20 s of HHZ are overwritten, but for an event. The rest runs over midnight.
_HHZ = ".HHZ", "100", T0 - 30 * SECOND
OVERWRITTEN = stretch(*_HHZ, 0, 2000, seed=1)
EVENT = stretch(*_HHZ, 500, 1500, seed=1)
IN_RINGS = [
    stretch(*_HHZ, 2000, 4000, seed=1),
    stretch("00.BHN", "20", T0 + 1_234_000, 0, 600, seed=2),
    stretch("00.BHN", "20", T0 + 1_234_000, 400, 600, seed=3, fold=1, quality=10, flags=2),
    stretch(".VHZ", "1/10", T0 - 3000 * SECOND, 0, 300, seed=4, quality=0, flags=0),
]
IN_JOURNAL = [stretch(*_HHZ, 4000, 4300, seed=1), stretch(".HHE", "100", T0, 0, 300, seed=5)]
HELD = [EVENT, *IN_RINGS, *IN_JOURNAL]

NOTICES = [
    [1, T0 - 20 * SECOND, "trigger on HHZ", [T0 - 25 * SECOND, T0 - 15 * SECOND]],
    [2, T0 - 10 * SECOND, "the battery is low", None],
]
STATUS = {"station": STATION, "notices": 2, "troubles": ["the battery is low"], "VEP": 11.25}
LOG = ["first line", "second line"]
WINDOW = [T0 - 3600 * SECOND, T0 + 3600 * SECOND]

# Of each request, its kind and some of its fields.
REQUESTS = [
    ["AskClock", {}],
    ["AskHoldings", {}],
    ["AskNotices", {}],
    ["AskLog", {"lines": 2}],
    ["Configure", {"changes": {"trigger.on": 6.5}, "trial_seconds": 300}],
    ["Acknowledge", {"numbers": [9]}],
    ["Fetch", {"window": WINDOW, "channels": "*", "priority": 55, "arrival": T0}],
    ["AskStatus", {}],
]
# The centre has these before the call, so its Fetch says so.
HAD = [stretch(".VHZ", "1/10", T0 - 3000 * SECOND, 0, 100, seed=4, quality=0, flags=0)]
SENT = [part | {"first": 100} if part["seed"] == 4 else part for part in HELD]

SITE = {"latitude": 34.5, "longitude": 139.25, "elevation": 120.0}
CHANNEL = {"stream": f"{STATION}..HHZ", "azimuth": 0.0, "dip": -90.0, "sensitivity": 6e8}
ORIGIN = {
    "time": T0 - 24 * SECOND,
    "latitude": 34.625,
    "longitude": 139.5,
    "depth": 12.5,
    "magnitude": 3.25,
    "locality": "伊豆大島近海",
}
REVIEW = {"event_type": "quarry blast", "verdict.state": "accepted", "verdict.author": "ada"}
PICKS = [
    {"station": STATION, "phase": "P", "time": T0 - 20 * SECOND + 1, "polarity": 1},
    {"station": STATION, "phase": "S", "time": T0 - 17 * SECOND, "uncertainty": 0.125},
]
JOBS = [
    {"start": T0, "end": T0 + 10 * SECOND, "channels": "HH?", "priority": 53, "state": "done"},
    {"start": T0, "end": T0 + 600 * SECOND, "channels": "*", "priority": 20, "state": "waiting"},
]
OPERATOR = {"name": "ada", "password": "a synthetic password"}

EXPECTED = {
    "station": STATION,
    "key": KEY.hex(),
    "buffer": {
        "held": HELD,
        "overwritten": {
            f"{STATION}..HHZ": [
                [T0 - 30 * SECOND, T0 - 25 * SECOND],
                [T0 - 15 * SECOND, T0 - 10 * SECOND],
            ]
        },
        "journalled": 600,
        "recorded": {f"{STATION}..HHZ": "100"},
        "notices": NOTICES,
        "settings": {"buffer.size": "2 days", "trigger.on": 4.5},
    },
    "centre": {
        "settings": {"name": "Old centre", "calls.tries": 7},
        "archive": HELD,
        "receipts": {f"{STATION}.00.BHN": [0, 1]},
        "site": SITE,
        "channel": CHANNEL,
        "origin": ORIGIN | REVIEW,
        "picks": PICKS,
        "jobs": JOBS,
        "calls": [
            {
                "station": STATION,
                "outcome": "done",
                "samples": sum(part["stop"] - part["first"] for part in SENT),
                "health": STATUS,
            }
        ],
        "operator": OPERATOR,
    },
    "calls": {
        "centre-calls": {
            "requests": REQUESTS,
            "samples": SENT,
            "status": STATUS,
            "notices": NOTICES,
            "log": LOG,
            "hails": [],
        },
        "station-calls": {
            "requests": [["AskClock", {}], ["AskNotices", {}], ["AskStatus", {}]],
            "samples": [],
            "status": STATUS,
            "notices": NOTICES,
            "log": [],
            "hails": [False],
        },
    },
}
