"""Drawing one figure into its files, with a record of what went into it and how it was checked."""

import json
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import transient
from figures._table import write_csv


def _verdict(check: Any) -> dict[str, Any]:
    if isinstance(check, transient.Check):
        return {"difference": check.max_difference, "reference": check.reference, "passed": check.passed}
    difference, allowed = float(np.max(np.abs(check[0]))), check[1]
    return {"difference": difference, "allowed": allowed, "passed": difference <= allowed}


def draw(name: str, folder: Path) -> dict[str, Any]:
    """Write NAME.pdf, .png, .csv and .json, and return the record that the last holds."""
    module = import_module(f"figures.{name.replace('-', '_')}")
    # The defaults make the files the same whatever the user's matplotlibrc says.
    with plt.style.context("default"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", transient.AccuracyWarning)
        figure, checks = module.draw()
        verdicts = {what: _verdict(check) for what, check in checks.items()}
        misses = [str(w.message) for w in caught if issubclass(w.category, transient.AccuracyWarning)]
        record = {
            "name": name,
            "caption": " ".join((module.__doc__ or "").split()),
            "version": transient.__version__,
            "parameters": module.PARAMETERS,
            "max_difference": float(np.max([verdict["difference"] for verdict in verdicts.values()])),
            "passed": all(verdict["passed"] for verdict in verdicts.values()) and not misses,
            "checks": verdicts,
            "missed_tolerances": misses,
        }
        strict = json.loads(json.dumps(record, default=repr), parse_constant=str)  # JSON has no NaN.
        text = json.dumps(strict)
        figure.savefig(folder / f"{name}.pdf", metadata={"Title": name, "Subject": text})
        figure.savefig(folder / f"{name}.png", metadata={"Title": name, "Description": text})
        write_csv(figure, folder / f"{name}.csv")
        plt.close(figure)
    for other in caught:
        if not issubclass(other.category, transient.AccuracyWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    text = json.dumps(strict, indent=2, ensure_ascii=False)
    (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")
    return record
