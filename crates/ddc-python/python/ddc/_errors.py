"""The package's exceptions and warnings."""

from __future__ import annotations

import difflib
import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    from ._fit import Fit
    from ._long_runs import Checkpoint
    from ._posterior import Posterior


class Error(Exception):
    """Any error of ddc."""

    def __reduce__(self) -> tuple[Any, ...]:
        # What only the compiled part understands stays behind.
        kept = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return type(self), self.args, kept


class ModelError(Error, ValueError):
    """A model, a game or a tree is at fault. The message names the state and the choice."""


class ParameterBranchError(ModelError, TypeError):
    """A model treats a parameter as a known number, as in ``if self.price > 0``."""


class DataError(Error, ValueError):
    """The data are at fault. ``rows`` has the index labels of the rows that are to blame, if any are."""

    rows: tuple[Hashable, ...] = ()


class SettingError(Error, ValueError):
    """An argument is invalid, or asks for something that the method cannot do."""


class SolveError(Error, RuntimeError):
    """A model could not be solved, or a question about its solution has no answer."""


class ConvergenceError(Error, RuntimeError):
    """A search ended short of a maximum. ``fit`` holds the point that it reached, for ``start_from``."""

    fit: Fit | None = None


class FileError(Error, OSError):
    """A file or a checkpoint cannot be read or written, or belongs to another run."""


class InternalError(Error, RuntimeError):
    """A fault in ddc itself."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a long run. At a prompt or in a notebook, this exception is ``sys.last_value``."""

    _checkpoint: _native.Handle
    _so_far: Callable[[], Posterior] | None = None

    @cached_property
    def checkpoint(self) -> Checkpoint:
        """The work so far. Give it to the same run as ``resume``, and that goes on where it stopped."""
        from ._long_runs import Checkpoint

        return Checkpoint(self._checkpoint)

    @cached_property
    def posterior(self) -> Posterior:
        """The draws that a sampler had made. It is a `SettingError` if warm-up had not ended."""
        if self._so_far is None:
            raise SettingError("the run was no sampler's, so it has no posterior")
        return self._so_far()

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyboardInterrupt, self.args


class ResultWarning(UserWarning):
    """A reason not to take a result at face value. ``kind`` names it, as in ``"not_identified"``."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


_NAMES = {
    "GameMethod::MaximumLikelihood": 'method="maximum_likelihood"',
    "GameSolver::search": "Game.search",
    "LatentTypes::scenario": "Scenario(types)",
    "Model::exogenous": "State",
    "Steps::Converged": 'steps="converged"',
    "Transitions::FromChoices": 'transitions="from_choices"',
    "Transitions::Joint": 'transitions="joint"',
}


def _in_python(message: str) -> str:
    """A message of the library, with its settings named as in Python."""
    message = re.sub(r"`(?:Job|Compiler|Prior|Sampler|Profile)::(\w+)`", r"`\1`", message)
    message = message.replace("`profile_intervals`", "`Nfxp.profile_intervals`")
    message = message.replace("fit the transitions jointly", 'fit the transitions jointly, by `transitions="joint"`')
    message = re.sub(r"(outside the horizon, which has periods 0 to \d+)", r"\1; count the periods from 0", message)
    message = re.sub(r"GameState \{ market: (.*?), positions: (.*?) \}", r"(market=\1, positions=\2)", message)
    message = message.replace("(market=(), ", "(")
    for in_rust, in_python in _NAMES.items():
        message = message.replace(f"`{in_rust}`", f"`{in_python}`")
    message = re.sub(r"`Calendar::(\w+)(?:\(\))?`", r'`calendar="\1"`', message)
    message = re.sub(r"`Calendar::new\(\)\.every\((\d+)\)`", r"`calendar=\1`", message)
    return re.sub(r"`[\w:]+`", lambda name: name[0].replace("::new", "").replace("::", "."), message)


def from_native(name: str, message: str, details: Mapping[str, Any]) -> BaseException:
    """The exception for an error of the compiled part."""
    if name == "Interrupted":
        message = "the run was stopped; its work is in this exception's `checkpoint`"
    error: BaseException = globals()[name](_in_python(message))
    vars(error).update(details)
    return error


def as_warnings(described: Iterable[Mapping[str, str]]) -> list[ResultWarning]:
    return [ResultWarning(_in_python(warning["message"]), warning["kind"]) for warning in described]


def issue(found: Iterable[ResultWarning], known: Iterable[ResultWarning] = ()) -> None:
    """Warns of all that is not yet known, at the user's own line. A study counts its warnings instead."""
    if _native.is_in_study():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    seen = {str(warning) for warning in known}
    for warning in found:
        if str(warning) not in seen:
            warnings.warn(warning, stacklevel=level)


def check_keywords(given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            raise SettingError(f"there is no setting `{name}`" + (f"; is `{near[0]}` meant?" if near else ""))
