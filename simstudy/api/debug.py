"""Draw one macroreplication's data set again."""

import os

from simstudy import checks
from simstudy.design.identity import identity
from simstudy.engine.draw import draw
from simstudy.errors import InputError
from simstudy.estimators.data import DataSet, first_controls, one_data_set
from simstudy.models.base import Model
from simstudy.notes import Log
from simstudy.plugins import instantiate
from simstudy.results.load import load
from simstudy.results.results import Results
from simstudy.store import folder


def data_set(
    results: Results | str | os.PathLike[str],
    model: str,
    n: int,
    replication: int,
    *,
    q: int | None = None,
    using: Model | None = None,
) -> DataSet:
    """The exact data set of a macroreplication (counted from 0), with its first `q` controls.

    Unlike `load`, this runs the model that the folder names. For a model that cannot be imported,
    such as a notebook's, pass the object as `using`.
    """
    results = results if isinstance(results, Results) else load(results)
    runs = set(results.select(model=model, n=n)._series["_run"])
    run = results._runs[runs.pop()]
    if runs or run.manifest["kind"] != "simulation":
        raise InputError("results: give one simulated run: a job's folder, or a `select` of it.")
    simulator = using or results._held.get("models", {}).get(model)
    if simulator is None:
        simulator = instantiate(f"models.{model}", folder.read_config(run.path)["models"][model])
        if identity(simulator) != run.manifest["models"][model]:
            raise InputError(
                f"models.{model}: its source or parameters have changed since the run. Restore "
                "them, or pass the model as `using`."
            )
    settings = run.manifest["settings"]
    replication = checks.integer("replication", replication, 0, settings["m"] - 1)
    block, at = divmod(replication, simulator.block_size(n))
    (unit,) = (x for x in run.manifest["units"] if (x["model"], x["n"]) == (model, n))
    order = tuple(position - 1 for position in unit.get("order", range(1, simulator.q + 1)))
    data = draw(
        model, simulator, order, n, block, settings["seed"], settings["level"], at + 1, Log()
    )
    if q is not None:
        data = first_controls(data, checks.integer("q", q, 0, data.q))
    return one_data_set(data, at)
