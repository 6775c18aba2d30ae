"""`simstudy run`."""

import argparse
import re
import signal
from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.arguments import Parser

_KEYS = """\
keys (a study sets some of them; yours win):
  study=table2             a preset; `simstudy list` names them all
  models=mm1               one name, or a list: 'models=[mm1,normal_a]'
  estimators=linear        the same; or your function, as mine.cox
  models.mm1.customer=20   a parameter of a model or an estimator
  'grid.customer=[5,10]'   a factor: each of its values is a scenario
  n=30                     rows in a data set, or a list: 'n=[10,20,40]'
  q=all                    controls: a number, a list, all, or each (1 to all)
  order=given              which controls come first; or strongest
  m=1e5                    macroreplications
  seed=1990                the root of every random stream
  level=0.95               confidence level
  reference=crude          what relative efficiency is relative to
  null_value=0             what power is the chance of excluding
  until.measure=coverage   stop each cell early, at until.mcse=0.001 or
                           until.relative=0.01, after until.minimum=1000
  keep=10000               macroreplications stored one by one, or all
  measures=bias            what the report leads with; one or a list
  out=DIR                  the run folder; name it again to resume or extend
  report=true              false writes the data files only
  claims=false             true tests Nelson's eight conclusions
  paper_figures=false      true draws his Figures 1 to 6
  remedies=false           true scores each estimator over all cells
  workers=2                processes; by default all usable cores
  backend=local            or dask, with scheduler=tcp://HOST:PORT if you have one

examples:
  simstudy run
  simstudy run models=mm1 'n=[10,20,40]' 'q=[1,2,4]' m=1e4
  simstudy run models=mm1 'grid.arrival_rate=[0.5,0.7,0.9]' out=rates
  simstudy run -m models=mm1 models.mm1.arrival_rate=0.5,0.7,0.9 out=sweep
  simstudy run --config-dir conf models=bank
  simstudy run --config-dir RUN_FOLDER           repeats that run
"""


def _parser() -> Parser:
    # Hydra's flags on a parser of our own: Hydra's fails on Python 3.14, and its help dumps config.
    parser = Parser(
        "run",
        "Run a study. Keys are set in Hydra's syntax.",
        _KEYS,
        usage="simstudy run [options] [KEY=VALUE ...]",
    )
    add = parser.add_argument
    add("overrides", nargs="*", help=argparse.SUPPRESS)
    add("-m", "--multirun", action="store_true", help="run a job per combination of KEY=A,B,C")
    add(
        "--config-dir",
        "-cd",
        "--config-path",
        "-cp",
        type=Path,
        metavar="DIR",
        help="your own configs",
    )
    add("--config-name", "-cn", default="config", metavar="NAME", help="the main config there")
    add("--cfg", "-c", choices=["job", "hydra", "all"], help="show the config and stop")
    add("--package", "-p", help="with --cfg: only this part")
    add("--resolve", action="store_true", help="with --cfg: resolve interpolations")
    return parser


def _quoted(override: str) -> str:
    """A folder's name may hold anything; Hydra's grammar wants most of it quoted."""
    key, _, value = override.partition("=")
    if key != "out" or value == "null" or value.startswith(("'", '"', "${")):
        return override
    return "out='" + re.sub(r"(\\*)('|$)", lambda x: x[1] * 2 + "\\'" * bool(x[2]), value) + "'"


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    from simstudy.engine.process import staying

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with staying():
            return _run(options, arguments)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(options: argparse.Namespace, arguments: Sequence[str]) -> int:
    from hydra.types import RunMode
    from omegaconf import OmegaConf

    from simstudy.cli import hydra_settings as hydra_habits
    from simstudy.cli.composition import Composer
    from simstudy.cli.interpolation import resolved, unresolved

    composer = Composer(options.config_dir, options.config_name)
    overrides = [_quoted(override) for override in options.overrides]
    parsed = composer.parse(overrides)
    config = composer.compose(overrides, RunMode.MULTIRUN)
    sweeping = options.multirun or config.hydra.mode is RunMode.MULTIRUN
    if not sweeping and any(override.is_sweep_override() for override in parsed):
        config = composer.compose(overrides := list(map(composer.listing, parsed)))
    raw, out = unresolved(config), None
    if options.config_dir or config.hydra.overrides.hydra:
        hydra_habits.review(config, composer.usual, sweeping)
        out = hydra_habits.own_folder(config, composer.usual, sweeping)
    if sweeping:
        from simstudy.cli.sweep_jobs import jobs_of

        jobs = jobs_of(composer, config, overrides)
    if options.cfg:
        hydras = [x.input_line or "" for x in parsed if x.is_hydra_override()]
        for job in jobs if sweeping else ():
            print(f"# Job {job.name}")
            composer.show([*job.overrides, *hydras], options.cfg, options.package, options.resolve)
        if not sweeping:
            composer.show(overrides, options.cfg, options.package, options.resolve)
        return 0
    if sweeping:
        from simstudy.cli.multirun import sweep

        return sweep(config, jobs, out, arguments)
    from simstudy.cli.single import single

    plain = resolved(raw, also_used=OmegaConf.to_yaml(config.hydra) if out else "")
    plain |= {"out": out} if out and plain.get("out") is None else {}
    return single(plain, config.hydra.runtime.choices.get("study") or "run", arguments)
