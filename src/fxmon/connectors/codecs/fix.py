"""FIX 4.4 market data: full snapshots (35=W) and increments to the top of the book (35=X)."""

import json
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from fxmon.connectors.codecs.codec import Codec, Envelope, Row, price, quote_row
from fxmon.connectors.codecs.validation import MAX_BUNDLE_BYTES, Refused, checked_payload
from fxmon.connectors.records import Reason
from fxmon.pairs import canonical_pair

_TYPE, _SENT, _SYMBOL, _CHECKSUM = "35", "52", "55", "10"
_COUNT, _SIDE, _PRICE, _DATE, _TIME = "268", "269", "270", "272", "273"
_ID, _ACTION, _OLD_ID, _LEVELS = "278", "279", "280", ("290", "1023")
_SIDES = {"0": "bid", "1": "ask"}  # other entries are trades, highs, lows and so on
_NEW, _DELETE = "0", "2"
_DAY = timedelta(days=1)
BEGIN_STRING = re.compile(r"8=FIXT?\.\d\.\d(\x01|\||\^A)")
_STAMP = re.compile(r"(\d{8})-(\d\d:\d\d:\d\d(?:\.\d+)?)")

Fields = dict[str, str]


class _Top(NamedTuple):
    price: float
    id: str | None


class _Update(NamedTuple):
    pair: str
    side: str
    top: _Top | None  # None takes the side away
    entry: Fields


class Fix(Codec):
    """Remembers the best bid and offer of each pair, since an increment may change one side alone."""

    def __init__(self) -> None:
        self._book: dict[tuple[str, str], _Top] = {}

    def decode(self, message: Envelope, latest: int) -> list[Row | Refused]:
        header, entries = _split(checked_payload(message.value, MAX_BUNDLE_BYTES).decode("latin-1"))
        if header[_TYPE] not in ("W", "X"):
            return []
        updates, refusals = self._updates(header, entries)
        if header[_TYPE] == "W":
            for side in _SIDES.values():
                self._book.pop((canonical_pair(header.get(_SYMBOL, "")[:32]) or "", side), None)
        changed: dict[str, list[Fields]] = {}
        for pair, side, top, entry in updates:
            if top:
                self._book[pair, side] = top
                changed.setdefault(pair, []).append(entry)
            else:
                self._book.pop((pair, side), None)
        rows: list[Row | Refused] = [*refusals]
        for pair, causes in changed.items():
            if (bid := self._book.get((pair, "bid"))) and (ask := self._book.get((pair, "ask"))):
                rows.append(quote_row(max(_time(header, entry) for entry in causes), pair, bid[0], ask[0], latest))
        return rows

    def memory(self) -> str:
        return json.dumps([[*key, *top] for key, top in self._book.items()], separators=(",", ":"))

    def recall(self, memory: str) -> None:
        self._book = {(pair, side): _Top(*top) for pair, side, *top in json.loads(memory or "[]")}

    def _updates(self, header: Fields, entries: list[Fields]) -> tuple[list[_Update], list[Refused]]:
        """What becomes of each side that the message touches. Of several new prices, the best counts."""
        updates: dict[tuple[str, str], _Update] = {}
        refusals, symbol = {}, header.get(_SYMBOL, "")
        for entry in entries:
            # An entry that names no instrument is of the one that it replaces, or else of the entry before.
            symbol = entry.get(_SYMBOL, symbol)
            pair, side = self._replaced(entry) or (canonical_pair(symbol[:32]), _SIDES.get(entry.get(_SIDE, "")))
            if not side or any(entry.get(tag, "1") not in ("0", "1") for tag in _LEVELS):
                continue
            if not pair:
                refusals[symbol] = Refused(Reason.UNKNOWN_PAIR, f"{symbol[:32]!a} is not a pair")
                continue
            symbol, key = pair, (pair, side)
            earlier = updates[key].top if key in updates else None
            if entry.get(_ACTION) == _DELETE:
                current = earlier or self._book.get(key)
                if current and entry.get(_ID) in ((current.id,) if earlier and current.id else (current.id, None)):
                    updates[key] = _Update(pair, side, None, entry)
            elif _PRICE in entry or entry.get(_ACTION, _NEW) == _NEW:  # a change may be of the size alone
                top = _Top(price(side, entry.get(_PRICE)), entry.get(_ID))
                if not earlier or (top.id and top.id == earlier.id) or (top.price > earlier.price) == (side == "bid"):
                    updates[key] = _Update(pair, side, top, entry)
        return list(updates.values()), list(refusals.values())

    def _replaced(self, entry: Fields) -> tuple[str, str] | None:
        """The pair and side of the entry that this one changes or deletes, if it says only its id."""
        name = entry.get(_OLD_ID, entry.get(_ID))
        if not name or entry.get(_ACTION, _NEW) == _NEW or (_SYMBOL in entry and _SIDE in entry):
            return None
        given = (canonical_pair(entry.get(_SYMBOL, "")[:32]), _SIDES.get(entry.get(_SIDE, "")))
        matches = (key for key, top in self._book.items() if top.id == name)
        return next((key for key in matches if given[0] in (None, key[0]) and given[1] in (None, key[1])), None)


def _split(text: str) -> tuple[Fields, list[Fields]]:
    """The fields before the group of entries, and each entry's. What a log puts before the message is ignored."""
    if not (begin := BEGIN_STRING.search(text)):
        raise Refused(Reason.MALFORMED, "expected a FIX message, which begins 8=FIX.4.4")
    *fields, last = text[begin.end() :].rstrip().split(begin[1])
    if last and not last.startswith(f"{_CHECKSUM}="):
        raise Refused(Reason.MALFORMED, "the FIX message is cut short")
    header: Fields = {}
    entries: list[Fields] = []
    for tag, _, value in (field.partition("=") for field in fields):
        if tag == (_ACTION if header.get(_TYPE) == "X" else _SIDE):
            entries.append({})
        (entries[-1] if entries else header)[tag] = value
    if _TYPE not in header:
        raise Refused(Reason.MALFORMED, "the FIX message has no type (35)")
    if header[_TYPE] in ("W", "X") and header.get(_COUNT, "").lstrip("0") != str(len(entries)).lstrip("0"):
        raise Refused(Reason.MALFORMED, f"there are {len(entries)} entries, but 268={header.get(_COUNT, '')[:9]!a}")
    return header, entries


def _time(header: Fields, entry: Fields) -> datetime:
    """The entry's own time or, without one, the time of sending."""
    sent = _stamp(header.get(_SENT, ""))
    if _TIME not in entry:
        found = sent
    elif _DATE in entry or not sent:
        found = _stamp(f"{entry.get(_DATE)}-{entry[_TIME]}")
    elif found := _stamp(f"{sent:%Y%m%d}-{entry[_TIME]}"):
        # Round midnight the entry may be of another day than the message.
        found += round((sent - found) / _DAY) * _DAY
    if not found:
        raise Refused(Reason.MALFORMED, "expected a time like 20240102-03:04:05.678 in 52, or in 272 and 273")
    return found


def _stamp(text: str) -> datetime | None:
    try:
        match = _STAMP.fullmatch(text)
        found = datetime.fromisoformat(f"{match[1]}T{match[2].replace(':', '')}") if match else None
    except ValueError:
        return None
    return found.replace(tzinfo=UTC) if found and 1900 < found.year < 9000 else None
