"""Numba and R have generators of their own, and R has its own code, errors and warnings."""

import importlib.util
import json
import subprocess
import sys
import textwrap
import warnings

import numpy as np
import pytest
from support import EXAMPLES, finish, limit_resources, run

import simstudy
from simstudy.common.notes import UNREPEATABLE

pytestmark = pytest.mark.slow


def test_numba_brings_a_warning_until_it_is_seeded_inside_the_compiled_function():
    numba = pytest.importorskip("numba")
    draw = numba.njit(lambda: np.random.normal())  # noqa: NPY002
    seed = numba.njit(lambda value: np.random.seed(value))  # noqa: NPY002

    def unseeded(data):
        return data + draw()

    def seeded(data, rng):
        seed(rng.integers(2**31))
        return data + draw()

    def study(estimator):
        models = {"normal": simstudy.DataModel(lambda rng: rng.normal(), truth=0)}
        return run(models=models, estimators=[estimator], m=40).replications().estimate

    draw(), seed(0)  # Compiling takes long, and is no part of what is tested.
    with pytest.warns(UserWarning, match=f"estimator unseeded {UNREPEATABLE}.*inside Numba"):
        study(unseeded)
    with warnings.catch_warnings(action="error"):
        assert study(seeded).equals(study(seeded))


def run_with_r(script, folder):
    """Run a script in a process of its own, since R cannot be unloaded. Return its `answer`."""
    if importlib.util.find_spec("rpy2") is None:
        pytest.skip("rpy2 is not installed")
    start = """
        import json, warnings, simstudy
        from rpy2 import robjects

        def study(estimator, **keys):
            models = {"normal": simstudy.DataModel(lambda rng: rng.normal(), truth=0)}
            keys = {"models": models, "m": 40, "workers": 1, "report": False, **keys}
            with warnings.catch_warnings(record=True) as caught:
                results = simstudy.run(estimators={"it": estimator}, **keys)
            return {
                "warnings": " ".join(str(each.message) for each in caught),
                "estimates": results.replications().estimate.fillna(99).tolist(),
                "notes": [[x.kind, x.message] for x in results.notes.itertuples()],
            }
    """
    parts = [start, script, "print(json.dumps(answer))"]
    (folder / "script.py").write_text("\n".join(map(textwrap.dedent, parts)), encoding="utf-8")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "script.py"]
    code, out, err = finish(
        subprocess.Popen(command, cwd=folder, preexec_fn=limit_resources, **pipes)
    )
    assert code == 0, err
    return json.loads(out.splitlines()[-1])


def test_r_brings_a_warning_until_it_is_seeded(tmp_path):
    script = """
        def unseeded(data):
            return data + robjects.r("rnorm(1)")[0]

        def seeded(data, rng):
            robjects.r["set.seed"](int(rng.integers(2**31)))
            return unseeded(data)

        answer = [study(unseeded), study(seeded), study(seeded)]
    """
    unseeded, first, second = run_with_r(script, tmp_path)
    assert f"estimator it {UNREPEATABLE}" in unseeded["warnings"]
    assert "set.seed in R" in unseeded["warnings"]
    assert first == second
    assert not first["warnings"]


def test_r_code_that_only_the_script_loaded_is_pointed_to_the_example(tmp_path):
    script = """
        robjects.r("twice <- function(x) 2 * x")
        answer = study(lambda data: robjects.r["twice"](data)[0], workers=2)
    """
    assert "examples/r_methods.py" in run_with_r(script, tmp_path)["warnings"]


def test_an_error_a_loop_and_an_na_in_r_fail_only_their_data_sets(tmp_path):
    script = """
        def load_r():
            robjects.r('''risky <- function(x) {
                if (x == 1) stop("no fit")
                if (x == 2) repeat {}
                c(estimate = if (x == 3) NA else x)
            }''')

        def risky(data, load_r):
            return robjects.r["risky"](drawn.index(data))

        drawn = study(lambda data: data, m=5)["estimates"]
        answer = study(risky, steps=[load_r], m=5, timeout=5)
    """
    answer = run_with_r(script, tmp_path)
    assert answer["estimates"] == [0, 99, 99, 99, 4]
    messages = " ".join(message for kind, message in answer["notes"] if kind == "failure")
    assert all(cause in messages for cause in ("no fit", "timeout", "NaN"))


def test_the_example_is_the_same_in_workers_and_notes_the_warnings_of_r(tmp_path):
    example = (EXAMPLES / "r_methods.py").read_text(encoding="utf-8")
    assert len(example.splitlines()) < 50
    # With few patients a likelihood often has no maximum, and R warns of that.
    script = example.replace(
        "n=200, m=1000", "n=200, m=40, workers=1, report=False"
    ) + textwrap.dedent("""
        cox = results.replications().pivot(index="replication", columns="estimator")["estimate"]
        keys = {"models": models, "steps": [load_r], "n": 6, "m": 40}
        answer = [cox.corr().iloc[0, 1], *(study(r_cox, workers=x, **keys) for x in (1, 2))]
    """)
    correlation, here, in_workers = run_with_r(script, tmp_path)
    assert correlation > 0.9
    assert here == in_workers
    assert "alone" not in in_workers["warnings"]
    assert any(kind == "warning" and "infinite" in text for kind, text in here["notes"])
