"""Every test that a sample allows, by name."""

import numpy as np

from fxmon.arrays import Bools, Floats, Ints
from fxmon.monitor.backtest import christoffersen, gmm
from fxmon.monitor.backtest.berkowitz import berkowitz, berkowitz_extended, berkowitz_tail
from fxmon.monitor.backtest.dependence import arch, ljung_box, time_of_day
from fxmon.monitor.backtest.distribution import anderson_darling, jarque_bera, kolmogorov_smirnov
from fxmon.monitor.backtest.duration import duration
from fxmon.monitor.backtest.information import dynamic_quantile, information_j, information_regression
from fxmon.monitor.backtest.result import TestResult
from fxmon.monitor.backtest.shortfall import shortfall_independence, shortfall_unconditional

Results = dict[str, TestResult]


def coverage_tests(
    hits: Bools, alpha: float, block: int = gmm.BLOCK, moments: int = gmm.MOMENTS, *, given_first: bool = False
) -> Results:
    """The LR and GMM tests, which apply to the hits of any interval or region."""
    return {
        "lr_uc": christoffersen.unconditional_coverage(int(hits.sum()), len(hits), alpha),
        "lr_ind": christoffersen.independence(hits, alpha),
        "lr_cc": christoffersen.conditional_coverage(hits, alpha, given_first=given_first),
        "j_uc": gmm.j_unconditional(hits, alpha, block),
        "j_ind": gmm.j_independence(hits, alpha, block, moments),
        "j_cc": gmm.j_conditional(hits, alpha, block, moments),
    }


def timing_tests(
    hits: Bools, alpha: float, quantile: Floats | None = None, information: Floats | None = None
) -> Results:
    """Whether hits can be foreseen."""
    results = {"dynamic_quantile": dynamic_quantile(hits, alpha, quantile), "duration": duration(hits, alpha)}
    if information is not None:
        results["information_regression"] = information_regression(hits, alpha, information)
        results["information_j"] = information_j(hits, alpha, information)
    return results


def depth_tests(n: Floats, alpha: float) -> Results:
    """How deep the outcomes in the lower tail go. For the upper tail, pass minus n."""
    return {
        "berkowitz_tail": berkowitz_tail(n, alpha),
        "shortfall_uc": shortfall_unconditional(n, alpha),
        "shortfall_ind": shortfall_independence(n, alpha),
    }


def density_tests(n: Floats, slots: Ints | None = None) -> Results:
    """The tests on the whole density."""
    tests = (berkowitz, berkowitz_extended, jarque_bera, arch, ljung_box, kolmogorov_smirnov, anderson_darling)
    results = {test.__name__: test(n) for test in tests}
    if slots is not None and len(np.unique(slots)) > 1:
        results["time_of_day"] = time_of_day(n, slots)
    return results
