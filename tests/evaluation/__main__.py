"""Regenerates the tables of docs/evaluation.md: `make evaluate`."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from tests.evaluation import real_markets, simulations
from tests.support.needs import ROOT

PAGE = ROOT / "docs" / "evaluation.md"


def markdown(rows):
    header, *body = ["| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def main():
    jobs = [simulations.false_pages, real_markets.majors, simulations.delays, simulations.flips, real_markets.snb]
    page = PAGE.read_text()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for future in [pool.submit(job) for job in jobs]:
            for name, rows in future.result().items():
                print(f"{name}\n{markdown(rows)}\n")
                before, rest = page.split(f"<!-- {name} -->\n")
                page = f"{before}<!-- {name} -->\n{markdown(rows)}\n" + re.sub(r"\A(\|.*\n)*", "", rest)
    PAGE.write_text(page)


if __name__ == "__main__":
    main()
