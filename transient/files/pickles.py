"""Pickles that outlive the layout of the code.

A pickle calls `transient.restore` with a kind, the version of the format, and a state. A kind is a public name or a
key of `_HOMES`, and neither is ever dropped or given another meaning. A field that is added to a class gets a
default there, under which older states keep their meaning.

Format 1 named classes and functions by private modules. Those are stand-ins now, which look up the same kinds.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

FORMAT = 2

_HOMES = {
    "ArrivalShares": "systems.working_vacations.queue.ArrivalShares",
    "Batch": "model.batch.Batch",
    "CycleMeans": "systems.paired_arrivals.queue.CycleMeans",
    "CycleStart": "planning.course.CycleStart",
    "Fit": "numerics.densities.fit.Fit",
    "Fitted": "laws.fitted.Fitted",
    "Gamma": "laws.gamma.Gamma",
    "LossProbabilities": "systems.merged_loss.queue.LossProbabilities",
    "ManyLimitsError": "model.stability.ManyLimitsError",
    "Moments": "results.solution.Moments",
    "Panels": "numerics.densities.panels.Panels",
    "Policy": "planning.inventory.Policy",
    "Shifted": "laws.shifted.Shifted",
    "Stages": "systems.mgc.twins.Stages",
    "Sweep": "planning.sweeps.grid.Sweep",
    "Table": "model.table.Table",
    "_AtArrivals": "systems.renewal.AtArrivals",
    "_Staged": "engines.rules.model.Staged",
    "_gather": "results.solution.gathered_moments",
    "_moments": "engines.inversion.precise.precise_moments",
    "_replay": "questions.paths.replayed_workload",
    "known_moments": "results.solution.known_moments",
    "no_single_workload": "systems.mgc.answers.no_single_workload",
    "no_workload": "planning.schedule.no_workload",
    "reported_moments": "engines.inversion.moments.reported_moments",
    "staffed_with": "planning.staffing.staffed_with",
}
_KINDS = {f"transient.{home}": kind for kind, home in _HOMES.items()}
_MODULES_OF_FORMAT_1 = """
    _batch _check _inventory _moments _precise _solution _steady _questions _questions.curve _sweep _sweep.grid
    _schedule _schedule.carry _schedule.schedule _schedule.step _simulation _simulation.paths _queue
    _models _models.interrupted _models.merged_loss _models.mmc _models.paired _models.paired_workload
    _models.renewal _models.startup _models.working_vacation
    _models.markov _models.markov.queue _models.markov.steady _models.markov.table
    laws._base laws._continuous laws._deterministic laws._empirical laws._fit laws._matrix laws._panels
    laws._phase_type
"""

Class = TypeVar("Class", bound=type)


def _find(kind: str) -> Any:
    if kind in _HOMES:
        module, _, name = _HOMES[kind].rpartition(".")
        return getattr(import_module(f"transient.{module}"), name)
    public = import_module("transient")
    return getattr(public if kind in public.__all__ else public.laws, kind)


def restore(kind: Any, version: int, state: Any) -> Any:
    """Rebuild a pickled model, law or result. `pickle.load` calls this; a script has no need to.

    Parameters
    ----------
    kind, version, state
        What was stored, in which format, and its contents.
    """
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, and this release reads up to {FORMAT}; upgrade transient-queues"
        )
    target = _find(kind) if isinstance(kind, str) else kind
    if not isinstance(target, type):
        return Deferred(target, *state)
    if isinstance(state, tuple):
        return target(*state)
    made: Any = object.__new__(target)
    getattr(made, "__setstate__", vars(made).update)(state)
    return made


restore.__module__ = "transient"


def _kind(target: Any) -> Any:
    """The stored name of a class or function of ours. Anyone else's stands for itself."""
    if not target.__module__.startswith("transient."):
        return target
    return _KINDS.get(f"{target.__module__}.{target.__name__}", target.__name__)


def _renewed(value: Any) -> Any:
    """Format 1 held the deferred calls as plain partials."""
    if type(value) is partial:
        function = _find("known_moments") if isinstance(value.func, type) else value.func
        return Deferred(function, *map(_renewed, value.args))
    return type(value)(map(_renewed, value)) if type(value) in (list, tuple) else value


def _reduce(self: Any) -> tuple[Any, ...]:
    kind = _kind(type(self))
    if isinstance(self, BaseException):
        return restore, (kind, FORMAT, self.args), vars(self)
    if isinstance(self, tuple):
        return restore, (kind, FORMAT, tuple(self))
    state = {name: _renewed(x) if name.startswith("_find_") else x for name, x in self.__getstate__().items()}
    return restore, (kind, FORMAT, state)


def stored(cls: Class) -> Class:
    """Let the instances of this class and its subclasses be pickled by kind."""
    cls.__reduce__ = _reduce  # type: ignore[method-assign, assignment]
    return cls


class Deferred(partial):
    """A call that a result makes on first use, and that is pickled with it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_kind(self.func), FORMAT, self.args)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _find(name)


def admit_format_1() -> None:
    """Make the modules that format 1 names importable."""
    names = (f"transient.{name}" for name in _MODULES_OF_FORMAT_1.split())
    sys.modules.update({name: _StandIn(name) for name in names})
