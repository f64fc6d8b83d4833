"""Writes quotes as each vendor does. A writer takes a folder and rows of (UTC datetime, pair, bid, ask)."""

import gzip
import json
import lzma
import struct
import zipfile
from datetime import timedelta, timezone
from itertools import groupby
from zoneinfo import ZoneInfo

import polars as pl

EST, NEW_YORK = timezone(timedelta(hours=-5)), ZoneInfo("America/New_York")


def save(path, lines, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    data = "".join(f"{line}\n" for line in lines).encode(encoding)
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def stamp(time, form):
    """`%f` gives milliseconds."""
    return time.strftime(form.replace("%f", f"{time.microsecond // 1000:03}"))


def grouped(rows, key):
    return ((name, list(group)) for name, group in groupby(sorted(rows, key=key), key))


def by_pair(name, line, header=None, encoding="utf-8"):
    def write(folder, rows):
        for pair, own in grouped(rows, lambda row: row[1]):
            lines = [line(*row) for row in own]
            save(folder / name.format(pair), [header, *lines] if header else lines, encoding)

    return write


def slashed(pair):
    return f"{pair[:3]}/{pair[3:]}"


def own(folder, rows):
    save(folder / "ticks.csv", ["time,pair,bid,ask", *(f"{t.isoformat()},{p},{b},{a}" for t, p, b, a in rows)])


def histdata(folder, rows):
    folder.mkdir(exist_ok=True)
    for pair, ticks in grouped(rows, lambda row: row[1]):
        with zipfile.ZipFile(folder / f"HISTDATA_COM_ASCII_{pair}_T.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            lines = (f"{stamp(t.astimezone(EST), '%Y%m%d %H%M%S%f')},{b},{a},0\n" for t, _, b, a in ticks)
            archive.writestr(f"DAT_ASCII_{pair}_T.csv", "".join(lines))
            archive.writestr(f"DAT_ASCII_{pair}_T.txt", "Status report\n\nGap of 61s found between 1 and 2.\n")


def bi5(folder, rows):
    for (pair, hour), ticks in grouped(rows, lambda row: (row[1], row[0].replace(minute=0, second=0, microsecond=0))):
        points = 1e3 if "JPY" in pair else 1e5
        records = (
            struct.pack(">IIIff", (t - hour) // timedelta(milliseconds=1), round(a * points), round(b * points), 1, 2)
            for t, _, b, a in ticks
        )
        path = folder / f"{pair}/{hour:%Y}/{hour.month - 1:02}/{hour:%d/%H}h_ticks.bi5"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(lzma.compress(b"".join(records), lzma.FORMAT_ALONE))
    (path.parent / "23h_ticks.bi5").touch()


def metatrader5(folder, rows):
    for pair, ticks in grouped(rows, lambda row: row[1]):
        lines, last = ["<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>"], (None, None)
        for time, _, *sides in ticks:
            cells = ["" if new == old and sides != last else str(new) for new, old in zip(sides, last, strict=True)]
            lines.append("\t".join([stamp(time, "%Y.%m.%d\t%H:%M:%S.%f"), *cells, "", "", "6"]))
            last = sides
        save(folder / f"{pair}.m_2024.csv", lines, "utf-16")


def quantconnect(market, zone):
    def write(folder, rows):
        for (pair, day), ticks in grouped(rows, lambda row: (row[1].lower(), f"{row[0].astimezone(zone):%Y%m%d}")):
            path = folder / f"forex/{market}/tick/{pair}/{day}_quote.zip"
            path.parent.mkdir(parents=True, exist_ok=True)
            midnight = ticks[0][0].astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0)
            lines = (f"{(t - midnight) // timedelta(milliseconds=1)},{b},{a}\n" for t, _, b, a in ticks)
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr(f"{day}_{pair}_tick_quote.csv", "".join(lines))

    return write


def parquet(folder, rows):
    folder.mkdir(exist_ok=True)
    frame = pl.DataFrame(rows, ["Timestamp", "Symbol", "Bid", "Ask"], orient="row")
    frame = frame.with_columns(
        pl.col("Timestamp").dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns"),
        pl.col("Symbol").cast(pl.Categorical),
        pl.col("Ask").cast(pl.Float32),
    )
    frame.write_parquet(folder / "ticks.parquet")


def oanda_message(time, pair, bid, ask):
    sides = {"bids": [bid, bid - 0.001], "asks": [ask, ask + 0.001]}
    fields = {name: [{"price": str(price), "liquidity": 1} for price in prices] for name, prices in sides.items()}
    fields |= {"closeoutBid": str(bid - 0.01), "closeoutAsk": str(ask + 0.02), "tradeable": True}
    return json.dumps(
        {"type": "PRICE", "time": f"{time:%Y-%m-%dT%H:%M:%S.%f}999Z", "instrument": f"{pair[:3]}_{pair[3:]}"} | fields
    )


def polygon_message(time, pair, bid, ask):
    event = {"ev": "C", "p": slashed(pair), "x": 44, "a": ask, "b": bid, "t": round(time.timestamp() * 1000)}
    return json.dumps([{"ev": "status", "status": "success"}, event])


def fix_message(kind, time, *fields):
    return "\x01".join(["8=FIX.4.4", "9=0", f"35={kind}", stamp(time, "52=%Y%m%d-%H:%M:%S.%f"), *fields, "10=000", ""])


def fix_messages(rows):
    """A snapshot of each pair, and from then on only the sides that change, known by their ids alone."""
    last = {}
    for time, pair, *sides in rows:
        if pair in last:
            changed = [side for side in (0, 1) if sides[side] != last[pair][side]] or [0]
            entries = [field for side in changed for field in ("279=1", f"278={pair}{side}", f"270={sides[side]}")]
            yield fix_message("X", time, f"268={len(changed)}", *entries)
        else:
            entries = [field for side in (0, 1) for field in (f"269={side}", f"278={pair}{side}", f"270={sides[side]}")]
            yield fix_message("W", time, f"55={slashed(pair)}", "268=2", *entries)
        last[pair] = sides


def lines_of(name, message):
    return lambda folder, rows: save(folder / name, (message(*row) for row in rows))


TICK_WRITERS = {
    "TrueFX": by_pair("{}-2024-01.csv", lambda t, p, b, a: f"{slashed(p)},{stamp(t, '%Y%m%d %H:%M:%S.%f')},{b},{a}"),
    "HistData": histdata,
    "Dukascopy": by_pair("{}.csv", lambda t, _, b, a: f"{stamp(t, '%Y.%m.%d %H:%M:%S.%f')},{b},{a},1.50,0.75"),
    "Dukascopy web": by_pair(
        "{}_Ticks.csv",
        lambda t, _, b, a: f"{stamp(t, '%d.%m.%Y %H:%M:%S.%f')},{a},{b},1.5,2",
        "Gmt time,Ask,Bid,AskVolume,BidVolume",
    ),
    "Dukascopy local": by_pair(
        "{}_Ticks.csv",
        lambda t, _, b, a: f"{stamp(t.astimezone(EST), '%d.%m.%Y %H:%M:%S.%f GMT%z')},{a},{b},1.5,2",
        "Local time,Ask,Bid,AskVolume,BidVolume",
    ),
    "bi5": bi5,
    "FXCM": by_pair(
        "fxcm/{}/2024/1.csv.gz",
        lambda t, _, b, a: f"{stamp(t, '%m/%d/%Y %H:%M:%S.%f')},{b},{a}",
        "DateTime,Bid,Ask",
        "utf-16-le",
    ),
    "Gain": by_pair(
        "{}_Week1.csv",
        lambda t, p, b, a: f"366446966,{slashed(p)},{stamp(t.astimezone(NEW_YORK), '%Y-%m-%d %H:%M:%S.%f')},{b},{a},D",
    ),
    "Gain headed": by_pair(
        "{}_Week1.csv",
        lambda t, p, b, a: f"1,D,{slashed(p)},{stamp(t.astimezone(NEW_YORK), '%Y-%m-%d %H:%M:%S.%f000000')},{b},{a}",
        "lTid,cDealable,CurrencyPair,RateDateTime,RateBid,RateAsk",
    ),
    "MetaTrader 5": metatrader5,
    "QuantConnect OANDA": quantconnect("oanda", timezone(timedelta(0))),
    "QuantConnect FXCM": quantconnect("fxcm", EST),
    "JSON lines": lines_of(
        "ticks.jsonl", lambda t, p, b, a: json.dumps({"ask": a, "bid": str(b), "pair": p, "time": t.timestamp()})
    ),
    "Parquet": parquet,
    "OANDA stream": lines_of("stream.jsonl", oanda_message),
    "Polygon stream": lines_of("stream.json", polygon_message),
    "FIX log": lambda folder, rows: save(folder / "fix.log", (f"12:00 : {text}" for text in fix_messages(rows))),
}


def _bar(form, zone, separator):
    return lambda t, _, close, __: separator.join([t.astimezone(zone).strftime(form), *[str(close)] * 4, "0"])


# These take rows that are stamped at each bar's open.
BAR_WRITERS = {
    "HistData": by_pair("DAT_ASCII_{}.csv", _bar("%Y%m%d %H%M%S", EST, ";")),
    "MetaTrader 4": by_pair("{}30.csv", _bar("%Y.%m.%d,%H:%M", timezone(timedelta(0)), ",")),
    "MetaTrader 5": by_pair(
        "{}_M30.csv",
        _bar("%Y.%m.%d\t%H:%M:%S", timezone(timedelta(0)), "\t"),
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>",
    ),
    "TradingView": by_pair("FX_{}, 30.csv", _bar("%Y-%m-%dT%H:%M:%S%z", NEW_YORK, ","), "time,open,high,low,close,%K"),
}
