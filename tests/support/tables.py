"""Regenerates the tables of a page of the docs."""

import os
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def markdown(rows):
    header, *body = ["| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([header, "|" + "---|" * len(rows[0]), *body])


def regenerate(page, jobs):
    """Each job returns tables by name. Each replaces the one below the comment of that name."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for future in [pool.submit(job) for job in jobs]:
            for name, rows in future.result().items():
                print(f"{name}\n{markdown(rows)}\n", flush=True)
                replace_table(page, name, rows)


def replace_table(page, name, rows):
    before, rest = page.read_text().split(f"<!-- {name} -->\n")
    page.write_text(f"{before}<!-- {name} -->\n{markdown(rows)}\n" + re.sub(r"\A(\|.*\n)*", "", rest))
