"""quixstreams doing only a 30-minute window: each pair's last mid.

Arguments: broker, topic, ticks, state folder, and the garbage collector's threshold.
"""

import gc
import json
import sys
import time
from datetime import datetime, timedelta

from quixstreams import Application
from quixstreams.dataframe.windows import Last

broker, topic, count, folder = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
gc.set_threshold(int(sys.argv[5]))
app = Application(
    broker,
    consumer_group=f"window-{time.time_ns()}",
    auto_offset_reset="earliest",
    state_dir=folder,
    use_changelog_topics=False,
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
    loglevel="ERROR",
)
marks, bars = [], []


def stamp(quote, *_):
    return round(datetime.fromisoformat(quote["time"]).timestamp() * 1000)


def mid(quote):
    marks.append(None if marks else time.process_time())
    if len(marks) == count:
        print(json.dumps({"ticks": count - 1, "seconds": time.process_time() - marks[0], "bars": len(bars)}))
        app.stop()
    return (quote["bid"] + quote["ask"]) / 2


stream = app.dataframe(app.topic(topic, timestamp_extractor=stamp)).apply(mid)
stream.tumbling_window(timedelta(minutes=30)).agg(mid=Last()).final().update(bars.append)
app.run()
