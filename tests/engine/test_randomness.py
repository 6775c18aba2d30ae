"""Users' code that takes its randomness, or its constants, from elsewhere than we would wish."""

import random
from pathlib import Path

import numpy as np
import pytest
from support import QUICK, finish, run, snapshot, start, summary_bytes, write

import simstudy

KEYS = ["run", "-cd", "conf", "models=own", "estimators=crude", "n=2", "report=false"]


def model_of(source):
    write("mine.py", source)
    entry = "own: {_target_: simstudy.FunctionModel, function: mine.day, truth: 0, block: 50}"
    write("conf/models/own.yaml", entry)


def test_the_global_generators_simply_work(cli):
    model_of(
        """
        import random
        import numpy as np
        random.seed(1)
        np.random.seed(1)
        def day(rng):
            return np.random.normal() + random.random(), []
        """
    )
    assert cli(*KEYS, "m=400", "workers=1", "out=one").code == 0
    assert cli(*KEYS, "m=130", "workers=1", "out=two").code == 0
    code, _, err = finish(start(*KEYS, "m=400", "workers=2", "out=two"))
    assert code == 0, err
    assert summary_bytes("one") == summary_bytes("two")
    assert simstudy.load("two").replications().estimate.nunique() == 400


def test_the_callers_generators_are_left_as_they_were():
    before = random.getstate(), np.random.get_state()[1].tobytes()  # noqa: NPY002
    own = simstudy.FunctionModel(lambda rng: (random.random() + np.random.rand(), []))  # noqa: NPY002
    run(models={"own": own}, estimators="crude", n=2, m=20)
    assert before == (random.getstate(), np.random.get_state()[1].tobytes())  # noqa: NPY002


OWN_GENERATOR = """
    import numpy as np
    generator = np.random.default_rng(1)
    def day(rng):
        return generator.normal(), []
"""


def test_a_generator_of_the_models_own_is_warned_of_and_never_duplicates(cli):
    model_of(OWN_GENERATOR)
    first = cli(*KEYS, "m=200", *QUICK, "out=r")
    assert (first.code, "rng" in first.out + first.err) == (0, True)
    for code, _, err in (
        cli(*KEYS, "m=400", *QUICK, "out=r"),
        finish(start(*KEYS, "m=40000", "workers=2", "out=two")),
    ):
        assert (code, "rng" in err, "Traceback" in err) in [(1, True, False), (2, True, False)]
    assert cli(*KEYS, "m=400", *QUICK, "out=r").code == 1
    assert simstudy.load("r").notes.message.str.contains("same data twice").any()


def test_a_model_that_reseeds_itself_is_told_so(cli):
    model_of("import random\ndef day(rng):\n    random.seed(1)\n    return random.random(), []\n")
    called = cli(*KEYS, "m=100", *QUICK, "out=r")
    assert "alike" in called.out + called.err


@pytest.mark.parametrize("keep", [0, 100])
@pytest.mark.parametrize("changed", ["model", "estimator"])
def test_a_changed_data_file_is_seen_by_the_probe(cli, keep, changed):
    model_of(
        """
        from pathlib import Path
        def day(rng):
            return rng.normal(float(Path("model").read_text())), []
        def shrunk(y, controls, means):
            return y.mean() * float(Path("estimator").read_text())
        """
    )
    write("model", "1")
    write("estimator", "1")
    keys = [*KEYS, "estimators=[crude,mine.shrunk]", f"keep={keep}", *QUICK, "out=r"]
    assert cli(*keys, "m=60").code == 0
    assert cli(*keys, "m=70").code == 0
    before = snapshot("r")
    write(changed, "1.001")
    called = cli(*keys, "m=200")
    assert (called.code, f"{changed} " in called.err, " now " in called.err) == (2, True, True)
    assert snapshot("r") == before


@pytest.mark.parametrize("where", ["day", "own"])
def test_exit_in_users_code_is_a_failure(cli, where):
    model_of(
        f"""
        import sys
        def day(rng):
            value = rng.normal()
            return sys.exit() if {where == "day"} and value > 2 else value, []
        def own(y, controls, means):
            return sys.exit(0) if {where == "own"} and y[0] > 1 else y[0]
        """
    )
    called = cli(*KEYS, "estimators=mine.own", "m=200", *QUICK, "out=r")
    assert "SystemExit" in called.out + called.err
    assert called.code or simstudy.load("r").summary.failed.max() > 0


def test_a_change_of_directory_does_not_split_the_folder(cli, here):
    leaving = f"os.chdir({str(here / 'away')!r})"
    model_of(f"import os\ndef day(rng):\n    {leaving}\n    return rng.random(), []")
    Path("away").mkdir()
    assert cli(*KEYS, "m=120", *QUICK, "out=r").code == 0
    assert (Path.cwd(), list(Path("away").iterdir())) == (here, [])
    assert simstudy.load("r").summary.m.max() == 120
