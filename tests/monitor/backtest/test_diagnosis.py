import numpy as np
import pytest
from scipy import signal, stats

from fxmon.monitor.backtest.diagnosis import diagnose, diagnose_hits

FLAWED = {
    "biased": lambda x: x + 0.15,
    "too narrow": lambda x: 1.15 * x,
    "too wide": lambda x: 0.85 * x,
    "autocorrelated": lambda x: signal.lfilter([np.sqrt(1 - 0.15**2)], [1, -0.15], x),
    "wrong shape": lambda x: np.sqrt(3) * (2 * x.argsort().argsort() / len(x) - 1),
    "adequate": lambda x: x,
}


@pytest.mark.parametrize("finding", FLAWED)
def test_each_flaw_is_named_alone(random, finding):
    found = [diagnose(FLAWED[finding](x)).findings for x in random.standard_normal((60, 4000))]
    assert np.mean([findings == [finding] for findings in found]) >= 0.9


def test_a_flaw_too_small_to_matter_is_not_named_however_long_the_sample(random):
    assert str(diagnose(1.02 * random.standard_normal(300_000) + 0.02)) == "adequate"


def test_one_crash_neither_hides_nor_fakes_a_wrong_scale(random):
    x = np.r_[random.standard_normal(2000), -60]
    assert [str(diagnose(scale * x)) for scale in (1, 1.4)] == ["tails too thin", "too narrow, tails too thin"]


def test_a_short_sample_is_not_called_adequate(random):
    assert str(diagnose(random.standard_normal(20))) == str(diagnose_hits([0] * 20, 0.01)) == "too few scores"


@pytest.mark.parametrize(
    ("rates", "finding"),
    [
        ([0.05], "adequate"),
        ([0.1], "too narrow"),
        ([0.02], "too wide"),
        ([0.2, 0, 0, 0], "volatility adapts too slowly"),
    ],
)
def test_hits_alone(random, rates, finding):
    assert str(diagnose_hits(random.random(4000) < np.resize(rates, 80).repeat(50), 0.05)) == finding


@pytest.mark.parametrize("size", [50, 300, 20_000])
def test_thin_tails_are_named_where_scipys_kurtosis_test_finds_them(random, size):
    samples = random.standard_t(24 if size > 1000 else 7, (150, size))
    expected = (stats.kurtosis(samples, axis=1) > 0.3) & (
        stats.kurtosistest(samples, axis=1, alternative="greater").pvalue < 0.005
    )
    assert ["tails too thin" in diagnose(x).findings for x in samples] == expected.tolist()
    assert 0 < expected.sum() < len(samples)
