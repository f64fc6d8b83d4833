"""Resumes a book from saved state, also when its settings have changed."""

from collections.abc import Iterable, Mapping

import numpy as np

from fxmon.monitor.config import Settings
from fxmon.monitor.engine import Engine
from fxmon.monitor.returns.sampler import GridPoint
from fxmon.monitor.state import State


def resume(
    engine: Engine, settings: Settings, saved: State, prices: Iterable[tuple[int, Mapping[str, float]]]
) -> list[str]:
    """Restore what is still valid into a new `engine`, rebuild the rest from the stored prices, and say what was done.

    Alerts of whatever is rebuilt resolve at the next bar; a fault that persists is then found again.
    """
    fresh = engine.save()
    reshaped = [key for key, value in fresh["definition"].items() if saved["definition"][key] != value]
    kept = {
        name: state
        for name, state in saved["models"].items()
        if not reshaped and name in fresh["models"] and state["definition"] == fresh["models"][name]["definition"]
    }
    changed = [name for name in fresh["models"] if name not in kept]
    notes = [
        f"model {name} is gone from the config, and is dropped"
        for name in saved["models"]
        if name not in fresh["models"]
    ]
    state = saved | {"models": fresh["models"] | kept}

    if reshaped or changed:
        rebuilt = [name for name in changed if name not in engine.issued]
        learnt = _relearn(settings, engine.book, rebuilt, prices)
        state["models"] |= {name: _calmed(learnt["models"][name], fresh["models"][name]) for name in rebuilt}
        notes += [f"model {name} is rebuilt from {learnt['bars']:,} stored bars" for name in rebuilt]
        notes += [
            f"model {name} starts afresh, since issued forecasts are not stored"
            for name in changed
            if name in engine.issued
        ]
        if reshaped:
            sampler = {part: fresh["sampler"][part] | saved["sampler"][part] for part in ("kept", "screens")}
            state |= {"sampler": saved["sampler"] | sampler, "returns": learnt["returns"], "feed": fresh["feed"]}
            notes.insert(
                0, f"its {' and '.join(reshaped)} changed, so returns are rebuilt and feed checks start afresh"
            )
    yardstick_kept = saved["market"]["model"] == fresh["market"]["model"] and fresh["market"]["model"] in kept
    engine.restore(state | {"market": (saved if yardstick_kept else fresh)["market"]})

    valid = {*kept, *(() if reshaped else ("",))}
    engine.retire(
        a for a in engine.policy.firing if a.model not in valid or (a.kind == "market" and not yardstick_kept)
    )
    return notes


def _relearn(
    settings: Settings, book: str, models: list[str], prices: Iterable[tuple[int, Mapping[str, float]]]
) -> State:
    chosen = settings.books[book].model_copy(update={"models": tuple(models)})
    scratch = Engine(settings.model_copy(update={"books": {book: chosen}}), book)
    for time, by_pair in prices:
        if scratch.grid.ceil(time) == time and scratch.grid.is_sampled(time):
            scratch.learn(GridPoint.of_prices(time, np.array([by_pair.get(pair, np.nan) for pair in scratch.pairs])))
    return scratch.save()


def _calmed(learnt: State, fresh: State) -> State:
    """A model's learnt state with watchers that have raised nothing, since no alert of theirs is open."""
    state = learnt | {part: fresh[part] for part in ("warnings", "drift") if part in fresh}
    if "detectors" in fresh:
        state["detectors"] = fresh["detectors"] | {"seen": learnt["detectors"]["seen"]}
    return state
