"""Small things that the data tests share."""

import numpy as np

ZONES = [
    {"name": "tokyo", "timezone": "Asia/Tokyo", "open": "09:00", "close": "17:00"},
    {"name": "london", "timezone": "Europe/London", "open": "08:00", "close": "16:00"},
    {"name": "new_york", "timezone": "America/New_York", "open": "08:00", "close": "16:00"},
]
CLEAN = "date,a,b\n2020-01-13,0.5,-1.25\n2020-01-14,-0.75,2.5\n2020-01-15,1.5,0.25\n"
VALUES = [[0.5, -1.25], [-0.75, 2.5], [1.5, 0.25]]
DAYS = ["2020-01-13", "2020-01-14", "2020-01-15"]


def days(table):
    return np.datetime_as_string(table.dates).tolist()


def said(lines, *words):
    """Whether one of a table's notes or warnings has all the words."""
    return any(all(word in line for word in words) for line in lines)
