"""What one bar costs: beside a script that recomputes the rolling tests, and as books grow and multiply.

Each time is the CPU time for a bar once all windows are full: the median over several rounds.
"""

import statistics
import time
from itertools import product
from pathlib import Path
from string import ascii_uppercase
from tempfile import TemporaryDirectory

import numpy as np
from scipy.linalg import lapack

from tests.benchmarks.live_bar import ROUND, warm_book
from tests.benchmarks.measure import Row, run_peer
from tests.support.markets import FIVE, correlated, engine_for

ROUNDS = 25


def rows(small):
    yield from _beside_the_peer()
    yield from _by_pairs((3, 6) if small else (3, 30, 100))
    yield _by_books(2 if small else 50)


def _beside_the_peer():
    engine, steps = warm_book(FIVE, 2 * ROUNDS)
    history = []

    def live_bar():
        history.append(next(steps).bar)
        return engine.risk(), [monitor.statistics() for monitor in engine.monitors]

    live, replayed = _seconds(live_bar, 2 * ROUNDS), _replayed_seconds(FIVE)
    peer, by_hand = _peer_seconds(engine, history)
    baseline = (
        f"arch, statsmodels and scipy, every rolling test on every bar: {_ms(peer)}; LR tests by hand: {_ms(by_hand)}"
    )
    year = f", {replayed * engine.grid.bars_a_year:.0f} s a year"
    for work, ours, remark in (
        ("replayed: models and detectors on every bar, LR_cc and J_CC on every 24th", replayed, year),
        ("live: also VaR, ES and every rolling test on every bar", live, ""),
    ):
        result = f"{peer / ours:.0f} times faster; {by_hand / ours:.0f} times"
        yield Row(f"one bar of five pairs, {work}", _ms(ours) + remark, baseline, result)


def _peer_seconds(engine, history):
    """Time both forms of the peer on the same scores, and check that they find our values on the last bar."""
    scored = [bar for bar in history if not np.isnan(bar.returns.raw).any()]
    returns = np.array([bar.returns.deseasonalized for bar in scored])
    scores = np.array([[scores.n for scores in bar.scores] for bar in scored]).swapaxes(0, 1)
    with TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "bars.npz"), returns=returns, scores=scores)
        peers = run_peer("rolling_tests.py", path)
    ours = dict(_values(engine))
    for peer in peers.values():
        assert ours.keys() == peer["last_bar"].keys()
        for name, value in ours.items():
            # A p-value near 1 moves with the square root of the rounding error in its statistic.
            absolute = 0 if name.startswith("variance") else 1e-6
            np.testing.assert_allclose(peer["last_bar"][name], value, rtol=1e-9, atol=absolute, err_msg=name)
    return peers["scipy"]["seconds"], peers["formulas"]["seconds"]


def _values(engine):
    """The RiskMetrics variances and every rolling statistic, under the peer's names."""
    for pair, variance in enumerate(engine.monitors[0].model.covariance.variances()):
        yield f"variance {pair}", variance
    for model, monitor in enumerate(engine.monitors):
        for window, found in monitor.statistics():
            density = found.density
            columns = {"mean": density.mean, "deviation": density.deviation, "histogram": density.histogram}
            columns |= {"cusum_z": density.cusum_z.statistic, **density.page}
            for (alpha, side), tail in found.tails.items():
                for name, test in tail.tests.items():
                    columns[f"{alpha} {side} {name}"] = np.c_[test.statistic, test.p_asymptotic]
            for name, column in columns.items():
                yield from ((f"{model} {window} {series} {name}", value) for series, value in enumerate(column))


def _by_pairs(sizes):
    """All pairs are against the dollar, so none is dependent and the matrices have their full size."""
    names = [f"X{first}{second}USD" for first, second in product(ascii_uppercase, repeat=2)]
    smallest = None
    for size in sizes:
        ours, algebra = _replayed_seconds(names[:size]), _seconds(_bare_algebra(size))
        row = (f"one replayed bar of {size} pairs", _ms(ours), f"its matrix algebra alone: {_ms(algebra)}")
        if smallest is None:
            smallest = ours, algebra
            yield Row(*row)
            continue
        growth, allowed = ours / smallest[0], algebra / smallest[1]
        result = f"{growth:.1f} times the cost of 3 pairs; the algebra, {allowed:.1f} times"
        yield Row(*row, result)


def _bare_algebra(size):
    """For each of two models: update a covariance, factorise its correlation, and whiten a bar's returns."""
    returns = correlated(np.random.default_rng(0), 10 * size, size)
    covariance, latest = np.cov(returns.T), returns[-1]

    def bar():
        for decay in (0.95, 0.995):
            updated = decay * covariance + (1 - decay) * np.outer(latest, latest)
            scale = np.sqrt(updated.diagonal())
            whitening, _ = lapack.dtrtri(np.linalg.cholesky(updated / np.outer(scale, scale)), lower=True)
            _ = whitening @ (latest / scale) @ whitening / np.sqrt((whitening**2).sum(axis=0))

    return bar


def _by_books(count):
    engine, alone = warm_book(FIVE, ROUNDS)
    books = [engine_for(FIVE) for _ in range(count)]
    for book in books:
        book.restore(engine.save())
    together = [book.advance() for book in books]
    one, each = _seconds(alone.__next__), _seconds(lambda: [next(steps) for steps in together], rounds=5) / count
    return Row(
        f"models and detectors of one live bar, for {count} five-pair books in turn",
        f"{_ms(each)} a book",
        f"one book: {_ms(one)}",
        f"{each / one:.2f} times the cost a book",
    )


def _replayed_seconds(pairs):
    engine, _ = warm_book(pairs, 4 * ROUNDS)
    spent, started = [], time.process_time()
    for stretch in engine.advance_many():
        spent.append(((ended := time.process_time()) - started) / len(stretch.alerts))
        started = ended
    return statistics.median(spent)


def _seconds(bar, rounds=ROUNDS):
    spent = []
    for _ in range(rounds):
        started = time.process_time()
        for _ in range(ROUND):
            bar()
        spent.append(time.process_time() - started)
    return statistics.median(spent) / ROUND


def _ms(seconds):
    return f"{seconds * 1000:.3g} ms"
