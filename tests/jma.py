"""JMA records, laid out by its format pages."""

from centre_agent.earth.zones import JST
from protocol.times import to_datetime


def _local(time):
    moment = to_datetime(round(time, -7)).astimezone(JST)
    return moment, f"{moment:%M%S}{moment.microsecond // 10_000:02}"


def _angle(degrees, width):
    whole, minutes = divmod(round(abs(degrees) * 6000), 6000)
    return f"{'-' * (degrees < 0) + str(whole):>{width}}{minutes:04}    "


def hypocentre(time, latitude, longitude, depth, magnitude, region="SOMEWHERE"):
    moment, clock = _local(time)
    tenths = round(abs(magnitude) * 10)
    size = f"{'-ABC'[tenths // 10]}{tenths % 10}" if magnitude < 0 else f"{tenths:02}"
    name = region + " " * (24 - len(region.encode("cp932")))
    place = _angle(latitude, 3) + _angle(longitude, 4)
    return f"J{moment:%Y%m%d%H}{clock}    {place}{depth:3}     {size}V   511   1  6{name} 11K"


def arrival(station, p, s=None):
    moment, clock = _local(p)
    second = f"ES  {_local(s)[1]}" if s else ""
    start = f"_{station:6}1234 N{moment.day:2}IP  {moment:%H}{clock}{second}"
    return f"{start:87}{moment.year % 100:2}{moment.month:2}MM  1"


def deck(*records):
    return "".join(f"{record}\n" for record in (*records, "E"))
