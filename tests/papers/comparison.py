"""Our figures beside a paper's."""

import numpy as np


def beside(header, labels, ours, theirs, tolerance, digits=3):
    """Each cell is `ours (theirs)`, in bold if they differ by more than the tolerance."""
    rows = [header]
    for label, found, printed in zip(labels, ours, theirs, strict=True):
        cells = [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(found, printed, strict=True)]
        far = np.abs(np.subtract(found, printed)) > tolerance
        rows.append((*label, *(f"**{cell}**" if off else cell for cell, off in zip(cells, far, strict=True))))
    return rows


def figures(text, columns):
    return np.array(text.split(), dtype=float).reshape(-1, columns)
