"""The FDSN web services: dataselect, station, event and availability."""
