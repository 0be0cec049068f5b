"""The textbook solution that the solver must agree with: one unknown for each station and each epoch."""

import numpy as np


def dense_solution(values_s, weights):
    """The stations' terms, with zero mean. Arrays are epochs × stations; a weight of zero is no reading."""
    epochs, stations = values_s.shape
    rows, columns = np.nonzero(weights)
    design = np.zeros((len(rows), stations + epochs))
    design[np.arange(len(rows)), columns] = design[np.arange(len(rows)), stations + rows] = 1
    roots = np.sqrt(weights[rows, columns])
    terms_s = np.linalg.lstsq(design * roots[:, None], values_s[rows, columns] * roots)[0][:stations]
    return terms_s - terms_s.mean()
