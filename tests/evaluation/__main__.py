"""Regenerates the tables of docs/evaluation.md: `make evaluate`."""

from tests.evaluation import real_markets, simulations
from tests.support.needs import ROOT
from tests.support.tables import regenerate

if __name__ == "__main__":
    jobs = [simulations.false_pages, real_markets.majors, simulations.delays, simulations.flips, real_markets.snb]
    regenerate(ROOT / "docs" / "evaluation.md", jobs)
