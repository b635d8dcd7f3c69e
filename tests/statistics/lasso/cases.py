"""Data sets for the lasso tests, and the real cv.glmnet to compare with."""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from artstat.statistics.lasso.fitting import fit_lasso


class Case(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    folds: np.ndarray
    family: str
    penalty: str | float = "min"
    target: np.ndarray | slice = slice(None)

    def fit(self, backend="native"):
        index = np.arange(len(self.y))[None]
        options = {"backend": backend, "family": self.family, "penalty": self.penalty}
        return fit_lasso(self.x, index, self.y, self.folds, **options).coefficients[0]

    def deviance(self, backend="native"):
        index = np.arange(len(self.y))[None]
        options = {"backend": backend, "family": self.family, "penalty": self.penalty}
        return fit_lasso(self.x, index, self.y, self.folds, long_path=True, **options).deviances[0]

    def statistic(self, coefficients):
        return np.abs(coefficients[self.target]).sum()


def crossed(x, z, levels):
    """The treatment-coded columns of x * z, and which of them involve x."""
    of_x = np.eye(levels)[x, 1:]
    of_z = np.eye(levels)[z, 1:]
    columns = np.hstack([of_x, of_z, (of_z[:, :, None] * of_x[:, None, :]).reshape(len(x), -1)])
    return columns, np.arange(columns.shape[1]) // (levels - 1) != 1


def outcome(rng, link, family):
    if family == "gaussian":
        return 5 + 2 * (link + rng.normal(size=len(link)))
    return (rng.logistic(size=len(link)) < link).astype(float)


def seeded_case(seed):
    """Seeds cycle through both families and both kinds of predictor; every fifth uses lambda.1se."""
    rng = np.random.default_rng(seed)
    family = ("binomial", "gaussian")[seed % 2]
    rows = int(rng.integers(100, 600))
    if seed % 4 < 2:
        levels = int(rng.integers(2, 5))
        x, target = crossed(*rng.integers(levels, size=(2, rows)), levels)
        standard = x
    else:
        columns = int(rng.integers(3, 13))
        standard = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
        x = standard * rng.uniform(0.5, 3, columns) + rng.normal(size=columns)
        target = np.arange(columns) < columns // 2
    effects = rng.normal(0, 0.7, x.shape[1]) * (rng.random(x.shape[1]) < 0.5)
    y = outcome(rng, standard @ effects, family)
    return Case(x, y, np.arange(rows) % 10, family, "1se" if seed % 5 == 4 else "min", target)


_CV_GLMNET = """
arguments <- commandArgs(trailingOnly = TRUE)
for (file in arguments[-1]) {
  options <- strsplit(basename(file), "_")[[1]]
  data <- as.matrix(read.table(file))
  fit <- glmnet::cv.glmnet(data[, -(1:2)], data[, 1], foldid = data[, 2], family = options[2],
                           thresh = as.numeric(arguments[1]))
  chosen <- fit[[paste0("lambda.", options[3])]]
  cat(format(c(coef(fit, s = chosen)[-1, 1], fit$cvm[fit$lambda == chosen]), digits = 17), "\\n")
}
"""


def cv_glmnet(cases, threshold=1e-7):
    """The coefficients from cv.glmnet itself, in a separate R. The default threshold is glmnet's."""
    return [line[:-1] for line in _run_cv_glmnet(cases, threshold)]


def cv_glmnet_deviances(cases):
    """The held-out deviance from cv.glmnet itself. A Gaussian one is over the outcome's variance."""
    deviances = []
    for case, line in zip(cases, _run_cv_glmnet(cases, 1e-13), strict=True):
        dispersion = case.y.var() if case.family == "gaussian" else 1
        deviances.append(len(case.y) * line[-1] / dispersion)
    return deviances


def _run_cv_glmnet(cases, threshold):
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "fit.R")
        script.write_text(_CV_GLMNET)
        files = [Path(folder, f"{i}_{case.family}_{case.penalty}") for i, case in enumerate(cases)]
        for file, case in zip(files, cases, strict=True):
            np.savetxt(file, np.column_stack([case.y, case.folds + 1, case.x]))
        command = ["Rscript", script, str(threshold), *files]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [np.array(line.split(), dtype=float) for line in printed.splitlines()]
