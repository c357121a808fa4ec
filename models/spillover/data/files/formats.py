"""Which reader a file needs. Its first bytes decide, not its name."""

import re

from demcmc.errors import InputError
from spillover.data.files.archive import ZIP, Content
from spillover.data.files.frames import read_parquet, read_stata
from spillover.data.files.r_objects import read_r
from spillover.data.files.text import read_text
from spillover.data.files.workbook import read_xls, read_xlsx
from spillover.data.log import Log
from spillover.data.options import Reading
from spillover.data.sheets.sheet import Sheet

_STATA = rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00"
_R = rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
_UNREAD = {
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS data set", "Export it with PROC EXPORT and DBMS=CSV."),
    rb"\$FL[23]": ("an SPSS file", "Save it as CSV or in Stata's format."),
    rb"MATLAB \d": ("a MATLAB file", "Export it as CSV with writetable or writematrix."),
    rb"New MicroTSP Workfile|EViews File": ("an EViews workfile", "Save it as CSV with wfsave."),
    rb"\x89HDF|CDF[\1\2\5]": ("an HDF5 or netCDF file", "Export the table as CSV or Parquet."),
    rb"ARROW1|FEA1": ("a Feather file", "Save it as Parquet or CSV."),
    rb"\x93NUMPY": ("a NumPy file", "Save it as CSV with numpy.savetxt."),
    rb"\x80[\2-\5][\x95c}\]]": ("a Python pickle", "Save the frame with to_csv or to_parquet."),
    rb"SQLite format 3": ("an SQLite database", "Export the table as CSV."),
    rb"%PDF-": ("a PDF document", "Download the data as CSV or xlsx."),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a 7z, RAR or Zstandard archive", "Unpack it first."),
    rb"(?s).{257}ustar": ("a tar archive", "Unpack it first."),
}


def read_file(content: Content, keys: Reading, log: Log) -> Sheet:
    start = content.start
    if start.startswith(ZIP):
        return read_xlsx(content, keys, log)
    if start.startswith(b"\xd0\xcf\x11\xe0") or re.match(rb"\x09[\0\2\4\x08][\4\6\x08\x10]\0", start):
        return read_xls(content, keys, log)
    if start.startswith(b"PAR1"):
        return read_parquet(content)
    if re.match(_STATA, start):
        return read_stata(content, keys, log)
    if re.match(_R, start):
        return read_r(content, keys, log)
    for magic, (name, remedy) in _UNREAD.items():
        if re.match(magic, start):
            raise InputError(f"{content.title} is {name}, which is not read. {remedy}")
    return read_text(content, keys, log)
