"""The dates and times of SPSS, Stata and SAS, which are numbers with a display format."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_SECOND = 10**6
_DAY = 86_400 * _SECOND
_SPSS, _SAS = np.datetime64("1582-10-14", "us"), np.datetime64("1960-01-01", "us")
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59", "us")
_MONTH = 31 * _DAY
_LONGEST = 20_000 * 365 * _DAY


class Clock(NamedTuple):
    """What a number counts. Without an ``origin`` it is a duration, or a time of day."""

    origin: np.datetime64 | None
    microseconds: int = 0
    periods_a_year: int = 0
    is_whole_days: bool = False


_SPSS_CLOCKS = {
    r"[AEJS]?DATE|QYR|MOYR|WKYR": Clock(_SPSS, _SECOND, is_whole_days=True),
    r"DATETIME|YMDHMS": Clock(_SPSS, _SECOND),
    r"[DM]?TIME": Clock(None, _SECOND),
}
_SAS_CLOCKS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(IS|[BE])8601(D[NTXZ]|LX)"
    r"|NLDATM[A-Z]{0,4}|EURDFDT": Clock(_SAS, _SECOND),
    r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|(IS|[BE])8601(T[MXZ]|LZ)|NLTIM(E|AP)": Clock(None, _SECOND),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]"
    r"|(IS|[BE])8601DA|NLDATE[A-Z]{0,3}|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|JUL(IAN|DAY)|YEAR|QTRR?"
    r"|MONTH|MONNAME|(YY)?WEEK[UVW]|WEEKDAY|DOWNAME|DAY|MINGUO|NENGO|HDATE|HEBDATE": Clock(
        _SAS, _DAY, is_whole_days=True
    ),
}
# %ty is left out, since it holds the year itself.
_STATA_CLOCKS = {
    r"t[cC]([Hh]{2}[:.]MM)([:.]SS(\.s+)?)?(_?[aA]\.?[mM]\.?)?": Clock(None, 1000),
    r"t[cC].*": Clock(_SAS, 1000),
    r"t?d.*": Clock(_SAS, _DAY, is_whole_days=True),
    r"tw.*": Clock(_SAS, periods_a_year=52),
    r"tm.*": Clock(_SAS, periods_a_year=12),
    r"tq.*": Clock(_SAS, periods_a_year=4),
    r"th.*": Clock(_SAS, periods_a_year=2),
    # The file does not hold the business calendar that would give these days an origin.
    r"tb.*": Clock(None, _DAY),
}


def clock_of(display: str | None, extension: str) -> Clock | None:
    """Return what a column with this display format counts, if it holds dates or times."""
    if extension == "dta":
        clocks, name = _STATA_CLOCKS, (display or "").lstrip("%-")
    else:
        clocks = _SPSS_CLOCKS if extension in ("sav", "por") else _SAS_CLOCKS
        name = (display or "").upper().rstrip(".0123456789")
    return next((clock for form, clock in clocks.items() if re.fullmatch(form, name)), None)


def as_datetimes(column: pd.Series, clock: Clock) -> np.ndarray:
    """Return a column as dates or durations. A date outside the years 1 to 9999 becomes missing."""
    counts = column.to_numpy(float, na_value=np.nan)
    step = clock.microseconds or 12 * _MONTH // clock.periods_a_year
    is_known = np.abs(counts) < _LONGEST / step
    counts = np.where(is_known, counts, 0)
    if clock.periods_a_year:
        dates = _period_starts(np.floor(counts).astype(np.int64), clock.periods_a_year)
    else:
        # The whole part is scaled as an integer, since a float would lose microseconds.
        whole = np.floor(counts)
        ticks = whole.astype(np.int64) * step + np.rint((counts - whole) * step).astype(np.int64)
        dates = (ticks - ticks % _DAY if clock.is_whole_days else ticks).astype("timedelta64[us]")
        dates = dates if clock.origin is None else clock.origin + dates
    if clock.origin is not None:
        is_known &= (dates >= _FIRST) & (dates <= _LAST)
    dates[~is_known] = "NaT"
    return dates


def _period_starts(periods: np.ndarray, periods_a_year: int) -> np.ndarray:
    """Return the first day of each week, month, quarter or half-year.

    Stata counts from 1960, and starts the first of 52 weeks on each 1 January.
    """
    years, within = np.divmod(periods, periods_a_year)
    starts = _SAS.astype("datetime64[Y]") + years.astype("timedelta64[Y]")
    if periods_a_year == 52:
        return (starts + (7 * within).astype("timedelta64[D]")).astype("datetime64[us]")
    months = (12 // periods_a_year * within).astype("timedelta64[M]")
    return (starts + months).astype("datetime64[us]")
