"""Regenerates the tables of docs/papers.md: `make reproduce`."""

from tests.papers import christoffersen, de_raaij, diebold, dumitrescu, hoogerheide
from tests.support.needs import ROOT
from tests.support.tables import regenerate

if __name__ == "__main__":
    papers = (christoffersen, diebold, dumitrescu, de_raaij, hoogerheide)
    regenerate(ROOT / "docs" / "papers.md", [paper.tables for paper in papers])
