"""The encoding of a text file."""

import codecs
import re
from collections.abc import Sequence

from spillover.data.files.archive import Content
from spillover.data.log import Log, quoted
from spillover.data.options import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKED_AT = 1 << 20  # bytes
# A line of headings is too short for a detector to be sure of, but the words of a price table settle it.
_JAPANESE = "日付|年月日|終値|始値|銘柄|株価|コード"
_EAST_ASIAN = {
    "gb18030": "日期|时间|收盘|开盘|代码|指数",
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
    "cp950": "日期|時間|收盤|開盤|代號|指數",
    "cp949": "날짜|일자|종가|시가|종목",
}
_WIDER = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "big5": "cp950", "euc_kr": "cp949"}
_WIDER |= {"shift_jis_2004": "cp932", "euc_jis_2004": "euc_jp", "big5hkscs": "cp950"}


def _marked(start: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes between the letters of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(raw: bytes, encoding: str) -> str:
    """Empty if the bytes are not text in that encoding. They may end within a character."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError:
        return ""


def first_foreign_words(text: str) -> str:
    return quoted(next(re.finditer(r"[\w ]{0,20}[^\x00-\x7f][\w ]{0,20}", text))[0])


def _east_asian(raw: bytes, named: Sequence[str], title: str, log: Log) -> str | None:
    """The Chinese, Japanese or Korean encoding of some lines, if they have one. `named` are the job's columns."""
    import chardet

    if any(name in raw.decode("cp1252", "replace") for name in named):
        return None
    texts = {encoding: text for encoding in _EAST_ASIAN if not (text := _decoded(raw, encoding)).isascii()}
    for encoding, text in texts.items():
        if re.search(_EAST_ASIAN[encoding], text) or any(name in text for name in named):
            log.note(f"{title} is read as {encoding}, in which it has {first_foreign_words(text)}.")
            return encoding
    # Western text has its accented letters one by one, among plain ones.
    if not texts or not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", raw):
        return None
    guess = codecs.lookup(chardet.detect(raw)["encoding"] or "ascii").name
    if (guess := _WIDER.get(guess, guess)) not in texts:
        return None
    log.warn(
        f"{title} is not UTF-8. Read as {guess} it has {first_foreign_words(texts[guess])}; if that is wrong, "
        "set [data] encoding."
    )
    return guess


def find_encoding(content: Content, keys: Reading, log: Log) -> str | None:
    """None stands for UTF-8, with any bytes that are not read as Western European."""
    if encoding := _marked(content.start) or keys.encoding:
        return encoding
    with content.open() as stream:
        raw = stream.read(_LOOKED_AT)
    if b"\0" in raw.rstrip(b"\0") or _decoded(raw, "utf-8") or not raw:
        return None
    foreign = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    named = [name for name in map(str, (*(keys.columns or ()), *(keys.tickers or ()))) if not name.isascii()]
    return _east_asian(foreign, named, content.title, log)
