"""A bar's forecasts and rolling tests, recomputed from their windows with arch, statsmodels and scipy.

It is given the scores, and so is spared the calibrated model, the conditional series, the detectors and the exact
p-values. It is timed twice: with scipy's own G-tests as the LR tests, and with their formulas written out in numpy.
No library has the GMM tests or the CUSUMs.
"""

import json
import sys
import time

import numpy as np
from arch.univariate import EWMAVariance, ZeroMean
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

WINDOWS, ALPHAS, BLOCK, DECAY = (250, 1000), (0.01, 0.05), 25, 0.95
CUTS = dict(zip(ALPHAS, stats.norm.ppf(ALPHAS), strict=True))


def bernoulli(ones, zeros, rate=None):
    rate = ones / max(ones + zeros, 1) if rate is None else rate
    return special.xlogy(ones, rate) + special.xlogy(zeros, 1 - rate)


def lr_by_scipy(hits, alpha):
    expected = len(hits) * np.array([1 - alpha, alpha])
    coverage = stats.power_divergence(np.bincount(hits, minlength=2), expected, lambda_=0)
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    defined = hits[:-1].any() and hits[1:].any()
    independence = stats.chi2_contingency(moves, correction=False, lambda_=0)[:2] if defined else (0.0, 1.0)
    both = coverage.statistic + independence[0]
    return {"lr_uc": tuple(coverage), "lr_ind": independence, "lr_cc": (both, stats.chi2.sf(both, 2))}


def lr_by_formula(hits, alpha):
    ones, zeros = hits.sum(), (~hits).sum()
    n00, n01, n10, n11 = np.bincount(2 * hits[:-1] + hits[1:], minlength=4)
    coverage = 2 * (bernoulli(ones, zeros) - bernoulli(ones, zeros, alpha))
    independence = 2 * (bernoulli(n01, n00) + bernoulli(n11, n10) - bernoulli(n01 + n11, n00 + n10))
    return with_p_values(("lr_uc", "lr_ind", "lr_cc"), [coverage, independence, coverage + independence])


def gmm(hits, alpha):
    sums = hits.reshape(-1, BLOCK).sum(axis=1)

    def terms(rate):
        first = (rate * BLOCK - sums) / np.sqrt(rate * (1 - rate) * BLOCK)
        slope = (rate * (BLOCK - 1) + 1 - rate - sums) / np.sqrt(2 * rate * (1 - rate) * (BLOCK - 1))
        second = slope * first - np.sqrt(BLOCK / (2 * (BLOCK - 1)))
        return first.sum() ** 2 / len(sums), second.sum() ** 2 / len(sums)

    stated = terms(alpha)
    independence = sum(terms(hits.mean())) if hits.any() else np.nan
    return with_p_values(("j_uc", "j_ind", "j_cc"), [stated[0], independence, sum(stated)])


def with_p_values(names, statistics):
    return dict(zip(names, zip(statistics, stats.chi2.sf(statistics, [1, 1, 2]), strict=True), strict=True))


def density(n):
    z, clock = stats.norm.cdf(n), np.arange(len(n)) + 26
    evidence = {
        "mean_up": n - 0.5,
        "mean_down": -n - 0.5,
        "variance_up": n**2 * (1 - 1.5**-2) / 2 - np.log(1.5),
        "variance_down": n**2 * (1 - 1.5**2) / 2 + np.log(1.5),
    }
    return {
        "mean": n.mean(),
        "deviation": np.sqrt(np.mean(n**2)),
        "cusum_z": max((12 * np.cumsum(z - 0.5) ** 2 / clock - np.log(clock / 25)).max(), 0),
        "histogram": np.histogram(z, bins=20, range=(0, 1))[0].tolist(),
        **{name: max(np.cumsum(values[::-1]).max(), 0) for name, values in evidence.items()},
    }


def variance(returns):
    model = ZeroMean(returns, volatility=EWMAVariance(DECAY), rescale=False)
    return model.forecast([], horizon=1).variance.iloc[-1, 0]


def bar(returns, scores, christoffersen):
    """`scores` has a table for each model, with a column for each series."""
    found = {f"variance {pair}": variance(column[-max(WINDOWS) :]) for pair, column in enumerate(returns.T)}
    for model, table in enumerate(scores):
        p_values = []
        for window in WINDOWS:
            for series, n in enumerate(table[-window:].T):
                where = f"{model} {window} {series}"
                found |= {f"{where} {name}": value for name, value in density(n).items()}
                for alpha, cut in CUTS.items():
                    for side, hits in (("lower", n < cut), ("upper", n > -cut)):
                        tests = christoffersen(hits, alpha) | gmm(hits, alpha)
                        found |= {f"{where} {alpha} {side} {name}": value for name, value in tests.items()}
                        if series < returns.shape[1]:
                            p_values += [tests["lr_cc"][1], tests["j_cc"][1]]
        multipletests(p_values, method="fdr_bh")
    return found


def timed(returns, scores, christoffersen):
    seconds = []
    for end in range(len(returns) - 23, len(returns) + 1):
        started = time.process_time()
        found = bar(returns[:end], scores[:, :end], christoffersen)
        seconds.append(time.process_time() - started)
    return {"seconds": np.median(seconds), "last_bar": found}


if __name__ == "__main__":
    with np.load(sys.argv[1]) as given:
        data = given["returns"], given["scores"]
    print(json.dumps({"scipy": timed(*data, lr_by_scipy), "formulas": timed(*data, lr_by_formula)}))
