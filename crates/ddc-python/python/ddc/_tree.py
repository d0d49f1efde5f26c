"""Decision trees with latent factors, their people and their estimators."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._bridge import Twinned, native
from ._declared import parameter_frame
from ._errors import DataError, SettingError
from ._estimators import Matching
from ._frames import Frame, Reader, naming_rows
from ._long_runs import keep
from ._settings import Inference


class Tree(Twinned):
    """A tree of states, each left by a free exit or by one with a cost (Eisenhauer, Heckman and Mosso, 2015).
    Earnings, costs and measurements are linear in their ``terms``, which are covariates and latent factors. Each
    method returns a larger tree, and a `ModelError` at its first use says if it is not whole. A parameter is named
    as ``earnings_college.ability``.

    >>> tree = ddc.Tree("school").factors("ability").measurement("test", ["ability"]).measurement("grades", ["ability"])
    >>> tree = tree.free_exit("school", "work", 0.95).costly_exit("school", "college", 0.95, ["tuition"])
    >>> tree = tree.earnings("work", ["ability"]).earnings("college", ["demand", "ability"])
    """

    def __init__(self, root: str) -> None:
        self._function, self._arguments = "tree", (root, [])

    def _with(self, method: str, **arguments: Any) -> Tree:
        root, steps = self._arguments
        tree = Tree(root)
        tree._arguments = (root, [*steps, SimpleNamespace(method=method, **deepcopy(arguments))])
        return tree

    def factors(self, *names: str) -> Tree:
        """Declares latent factors, which are independent and standard normal."""
        return self._with("factors", terms=names)

    def measurement(self, name: str, terms: Sequence[str]) -> Tree:
        """A measure of the factors, such as a test score."""
        return self._with("measurement", name=name, terms=terms)

    def earnings(self, state: str, terms: Sequence[str]) -> Tree:
        """The earnings in a state."""
        return self._with("earnings", name=state, terms=terms)

    def free_exit(self, state: str, to: str, discount: float) -> Tree:
        """The way out of a state that costs nothing."""
        return self._with("free_exit", name=state, to=to, discount=discount)

    def costly_exit(self, state: str, to: str, discount: float, terms: Sequence[str]) -> Tree:
        """A way out with a cost, which is named after the state that it leads to."""
        return self._with("costly_exit", name=state, to=to, discount=discount, terms=terms)

    def positive(self, equation: str, factor: str) -> Tree:
        """Sets a factor's sign by its loading in this equation."""
        return self._with("positive", name=equation, factor=factor)

    def one_discount(self) -> Tree:
        """Gives all exits one parameter, ``discount``, which ``free="discount"`` estimates."""
        return self._with("one_discount")

    def lasts(self, state: str, periods: float) -> Tree:
        """How many periods a state takes."""
        return self._with("lasts", name=state, periods=periods)

    def horizon(self, periods: int) -> Tree:
        """People have so many periods, are paid in each, and can stay in a state or come back to it."""
        return self._with("horizon", periods=periods)

    def varying(self, *covariates: str) -> Tree:
        """Covariates with a value for each person and period."""
        return self._with("varying", terms=covariates)

    def schedule(self, covariate: str, values: ArrayLike) -> Tree:
        """A covariate with a value for each period, which all people share."""
        return self._with("schedule", name=covariate, values=values)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's value, bounds, and whether it is fixed."""
        return parameter_frame(native.tree_parameters(self))

    def people(
        self,
        frame: Frame,
        *,
        id: Hashable = "id",
        path: Hashable = "path",
        period: Hashable | None = None,
        weights: Hashable | None = None,
        clusters: Hashable | None = None,
    ) -> People:
        """Reads a frame with a row for each person: the covariates, the measurements, ``earnings_STATE``, and the
        ``path``, as in ``school>college``, of which the final state is enough if only one way leads there.

        With ``period``, a tree with a horizon takes a row for each person and period. ``path`` is then the column
        of the state, and ``earnings`` that of the earnings. Measurements and earnings may be missing. A `DataError`
        names a faulty row.
        """
        return People(
            self, Reader(frame), SimpleNamespace(id=id, path=path, period=period, weights=weights, clusters=clusters)
        )


class People(Twinned):
    """The people of a tree, which ``tree.people(frame)`` makes."""

    def __init__(self, tree: Tree, reader: Reader, layout: SimpleNamespace) -> None:
        self._tree, self._index, identities = tree, reader.index, reader.identities(layout.id)
        # A file's "NA" is missing and its "7.0" is 7, but a frame's labels are what they say.
        ids = [label if label.isdigit() else repr(label) for label in identities.ids]
        columns: dict[str, Any] = {
            "_id": np.array(ids, dtype=object)[identities.people],
            "_state": reader.column(layout.path, "the path (`path=`)"),
        }
        if layout.period is not None:
            columns["_period"] = reader.periods(layout.period, None)
        for name in native.tree_columns(tree)[layout.period is not None]:
            columns[name] = reader.numbers(name, "the tree")
        # The reader of files has the rules for a person's rows, so the frame goes through it.
        arrays = SimpleNamespace(
            text=pd.DataFrame(columns).to_csv(index=False),
            ids=ids,
            people=identities.people,
            weights=reader.weights(layout.weights, identities),
            clusters=reader.clusters(layout.clusters, identities),
        )
        self._count = len(identities.ids)
        try:
            with self._naming_rows():
                self._make(native.people, tree, arrays)
        except DataError as error:
            error.args = (str(error).replace("the column _state ", f"the column {layout.path} "),)
            raise

    def _naming_rows(self) -> AbstractContextManager[None]:
        return naming_rows(self._index)

    def check(self) -> list[str]:
        """What may trouble a fit: rare states, collinear covariates, bad scaling, and factors that are not
        identified."""
        return native.people_findings(self)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<{len(self)} people of a tree>"


def _tree_of(people: People) -> Tree:
    if not isinstance(people, People):
        raise SettingError(f"the data must come from `tree.people(frame)`, but are a {type(people).__name__}")
    return people._tree


@dataclass(frozen=True, eq=False)
class TreeMl(Inference):
    """Estimates a tree by maximum likelihood, from starting values of its own.
    ``max_nodes`` limits each person's integral over the factors."""

    people: People = field(repr=False)
    _: KW_ONLY
    max_nodes: int | None = None
    _kind = "tree_ml"

    def __post_init__(self) -> None:
        keep(self, _model=_tree_of(self.people), _data=self.people)


@dataclass(frozen=True, eq=False)
class TreeSmm(Matching):
    """Estimates a tree by simulated moments. The variables are the covariates, the
    measurements, ``earnings_STATE``, ``in_STATE`` and ``exit_STATE``."""

    people: People = field(repr=False)
    _kind = "tree_smm"

    def __post_init__(self) -> None:
        keep(self, _model=_tree_of(self.people), _data=self.people)
