"""Parts of each table with few repeats. The allowance is the table's tolerance plus two standard errors."""

import numpy as np
import pytest

from tests.evaluation.real_markets import MAJORS
from tests.papers import christoffersen, de_raaij, diebold, dumitrescu, hoogerheide
from tests.papers.comparison import figures
from tests.support.needs import shared


def assert_near(ours, printed, tolerance, repeats):
    assert (np.abs(ours - printed) <= tolerance + 2 * np.sqrt(printed * (1 - printed) / repeats)).all(), (ours, printed)


def test_christoffersen_coverage():
    found = christoffersen.coverage(shared(christoffersen.PRICES))
    np.testing.assert_allclose(found, christoffersen.PRINTED, rtol=0, atol=christoffersen.TOLERANCE)


def test_diebold_findings():
    seasons, found = diebold.findings(shared(MAJORS))
    assert all(test.p_value < 1e-10 for test in seasons.values())
    for series in diebold.SERIES:
        slow, fast, calibrated = (found[model, series] for model in diebold.MODELS)
        assert fast[1] < 1e-3 < calibrated[1]
        assert slow[1] < 1e-3
        assert slow[2] > abs(fast[2])
        assert calibrated[0] <= 4 < fast[0]


@pytest.mark.parametrize(("block", "alpha"), list(dumitrescu.PRINTED_SIZE))
def test_dumitrescu_size(random, block, alpha):
    printed = figures(dumitrescu.PRINTED_SIZE[block, alpha], 6)[3]
    assert_near(dumitrescu.size(random, 1000, alpha, block, 5000), printed, dumitrescu.SIZE_TOLERANCE, 5000)


def test_dumitrescu_power(random):
    printed = figures(dumitrescu.PRINTED_POWER[25], 6)[0]
    assert_near(dumitrescu.power(random, 250, 25, 2000), printed, dumitrescu.POWER_TOLERANCE, 2000)


@pytest.mark.parametrize("case", [1, 2, 3])
def test_de_raaij_blind_spots(random, case):
    rates = de_raaij.rejections(de_raaij.scores(random, case, 1000, 200))
    assert_near(rates, de_raaij.PRINTED[4 * case - 2], de_raaij.TOLERANCE, 200)


@pytest.mark.parametrize("case", list(de_raaij.RIGHT))
def test_the_diagnosis_is_right_nine_times_in_ten(random, case):
    assert de_raaij.rightly_diagnosed(de_raaij.scores(random, case, 4000, 200), case) >= 0.9


@pytest.mark.parametrize(("kind", "second", "row"), [("AR", 0.0, 0), ("AR", 0.2, 2), ("ARCH", 0.0, 4)])
def test_hoogerheide_revisions(random, kind, second, row):
    rates = hoogerheide.rejections(random, kind, second, 100, draws=39)
    assert_near(rates, hoogerheide.PRINTED[row], hoogerheide.TOLERANCE, 100)


def test_hoogerheide_arch_power_is_no_less_than_the_papers(random):
    # It is in fact well above; docs/papers.md has the gap.
    assert (hoogerheide.rejections(random, "ARCH", 0.2, 100, draws=39)[:2] >= hoogerheide.PRINTED[6, :2]).all()
