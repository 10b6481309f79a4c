"""``slplink.run``: from a scenario to results on disk. The command line is a thin wrapper around it."""

import contextlib
import time
import warnings
from pathlib import Path
from typing import Any

from slplink import backend
from slplink.arrays.base import Array
from slplink.arrays.combiners import Combiner
from slplink.channels.models import Channel
from slplink.diagnostics.plans import add_remarks
from slplink.diagnostics.results import result_warnings
from slplink.errors import InputError, ResultsWarning, SlplinkError, SlplinkWarning, category_of, unknown
from slplink.evaluation.evaluator import Evaluator
from slplink.hardware.base import FrontEnd
from slplink.link.transmitter import Transmitter
from slplink.planning.cases import Parts
from slplink.planning.choices import choose
from slplink.planning.plan import Plan
from slplink.planning.scenario import Scenario
from slplink.planning.stand_ins import plan_with_stand_ins
from slplink.planning.user_files import read_afresh
from slplink.precoders.base import Precoder
from slplink.receivers.base import Receiver
from slplink.report import console
from slplink.report.quantities import QUANTITIES
from slplink.report.results import Results
from slplink.scenario import files
from slplink.scenario.output import refuse_to_replace
from slplink.simulation.compiling import compile_kernels
from slplink.simulation.executor_choice import choose_executor
from slplink.simulation.executors import Executor
from slplink.simulation.rehearsal import rehearse_front_ends
from slplink.simulation.resume_check import replay, replay_tasks
from slplink.simulation.run_record import summarise
from slplink.simulation.run_state import RunState
from slplink.simulation.runner import memory_explained, simulate
from slplink.storage.checkpoint import Checkpoint
from slplink.storage.checkpoint_size import refuse_large_sums
from slplink.storage.folder import CHECKPOINT, remove_results, run_files, stored_run
from slplink.storage.lock import claim
from slplink.storage.records import damage_reported
from slplink.storage.resume_rules import how_to_continue, refuse_changed_scenario, with_stored_precoders
from slplink.support.terminal import printable, quoted, show, tell


def run(
    scenario: str | Path | None = None,
    *,
    client: Any = None,
    transmitter: type[Transmitter] = Transmitter,
    receiver: type[Receiver] = Receiver,
    evaluator: type[Evaluator] = Evaluator,
    **keys: Any,
) -> Results:
    """Simulate a scenario. Nothing is written unless ``out`` names a folder.

    Args:
        scenario: a built-in name, a TOML file or a ``run.json``; or None for the keys alone.
        client: a ``distributed.Client`` to run on.
        transmitter, receiver, evaluator: subclasses to use in the chain.
        keys: any key of a scenario file. ``precoders``, ``channel``, ``front_end``, ``array`` and ``combiner`` also
            take classes, instances, or a dictionary from labels to any of these. ``channel`` also takes an array or a
            tensor, ``[..., K, Nt]`` or as Sionna's frequency response. ``modulation`` also takes constellations.

    >>> import slplink
    >>> results = slplink.run(precoders=["ZF", "ActiveSet"], users=4, antennas=6, sinr_db="0:5:10", realizations=50)
    >>> [(row["label"], row["sinr_db"]) for row in results.rows[2:4]]
    [('ZF', 10.0), ('ActiveSet', 0.0)]
    """
    read_afresh()
    for key, base in (
        ("precoders", Precoder),
        ("channel", Channel),
        ("front_end", FrontEnd),
        ("array", Array),
        ("combiner", Combiner),
    ):
        if isinstance(labelled := keys.get(key), dict) and (base is Precoder or "name" not in labelled):
            keys[key] = [choose(item, base, Path()).labelled(str(label)) for label, item in labelled.items()]
    return execute(files.load(scenario, keys), Parts(transmitter, receiver, evaluator), client)


def execute(
    scenario: Scenario, parts: Parts | None = None, client: Any = None, on_command_line: bool = False
) -> Results:
    """Run a scenario. However it ends, the sums so far are saved, with their table and figure."""
    began, folder = time.monotonic(), scenario.out
    plan = _admitted_plan(scenario, parts or Parts())
    with claim(folder) if folder else contextlib.nullcontext():
        stored = stored_run(folder, scenario.resume, scenario.overwrite) if folder else None
        checkpoint = Checkpoint(folder, plan, stored)
        if folder:
            refuse_to_replace(scenario, folder)
        run_state = RunState(checkpoint)
        replays = replay_tasks(checkpoint)
        for note in [] if scenario.quiet else plan.notes:
            tell(note)
        executor = choose_executor(run_state, client, len(replays))

        def save() -> Results:
            results = Results(summarise(checkpoint, time.monotonic() - began, executor.workers))
            results.folder = (folder or Path()).resolve()
            if folder:
                run_files(folder).write_each(results.files(folder), scenario.overwrite)
            return results

        try:
            with memory_explained(plan, executor), contextlib.closing(executor):
                compile_kernels(plan, executor)
                replay(run_state, executor, replays)
                for remark in remove_results(folder) if folder and scenario.overwrite else []:
                    tell(f"Warning: {remark}")
                checkpoint.save()
                if folder and not stored:
                    save()
                try:
                    _work(checkpoint, run_state, executor)
                finally:
                    executor.close()
                    try:
                        checkpoint.finish()
                    finally:  # the results may fit where the sums do not
                        results = save()
                        _report(results, checkpoint, on_command_line)
        except (KeyboardInterrupt, SlplinkError) as error:
            if folder and not isinstance(error, InputError | MemoryError) and (folder / CHECKPOINT).exists():
                tell(f"To go on: {how_to_continue(scenario, folder)}")
            raise
    return results


def _admitted_plan(scenario: Scenario, parts: Parts) -> Plan:
    """Return the plan, or refuse the scenario. The user's files are run only after all checks that need none."""
    folder = scenario.out
    if scenario.resume and folder is None:
        raise InputError("resume needs out, the folder of the run.")
    if folder and (file := next((path for path in (folder, *folder.parents) if path.is_file()), None)):
        raise InputError(f"cannot use {folder} as a folder: {file} is a file.")
    if folder and (stored := stored_run(folder, scenario.resume, scenario.overwrite)):
        with damage_reported(folder / CHECKPOINT):
            scenario.precoders = with_stored_precoders(scenario, stored, folder)
            refuse_changed_scenario(stored, scenario, folder, is_settled=False)
    backend.installed()  # a broken install is refused here, and not by dying workers
    trial = plan_with_stand_ins(scenario, parts) if scenario.names_files else None
    if trial:
        refuse_large_sums(trial)
    rehearse_front_ends(scenario)
    plan = Plan(scenario, parts, trial.file if trial else None)
    refuse_large_sums(plan)
    add_remarks(plan)
    _check_figures(plan)
    return plan


def _work(checkpoint: Checkpoint, run_state: RunState, executor: Executor) -> None:
    scenario = run_state.plan.scenario
    try:
        with console.progress(printable(scenario.name), run_state.progress, scenario.quiet) as show_progress:
            for _ in simulate(run_state, executor):
                checkpoint.save_if_due()
                show_progress(run_state.progress)
        for warning in result_warnings(run_state.plan, run_state.evaluators):
            checkpoint.warn(warning)
    except BaseException as error:
        checkpoint.status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        raise
    checkpoint.status = "finished"


def _report(results: Results, checkpoint: Checkpoint, on_command_line: bool) -> None:
    scenario = checkpoint.plan.scenario
    if on_command_line and not scenario.quiet and results.rows:
        show(f"{results}\n\nResults, run.json and figure are in {scenario.out}")
    for name, fault in results.faults.items():
        report = checkpoint.full_reports.get(name, fault["report"])
        tell(f"\n{name} failed. The other schemes' results are kept.\n{report}")
        if fault["slot"] and scenario.out:
            tell(f"To replay the slot: slplink replay {quoted(scenario.out / fault['slot'])}")
    about_figure = map(ResultsWarning.text, results.figure_warnings() if results.rows else [])
    with warnings.catch_warnings():
        # A filter counts only if it names one of our classes. One that hides all warnings must not hide these.
        ours = (SlplinkWarning, *SlplinkWarning.__subclasses__())
        warnings.filters = [entry for entry in warnings.filters if entry[2] in ours]
        for text in (*checkpoint.warnings, *about_figure):
            warnings.warn_explicit(printable(str(text)), category_of(text), "slplink.run", 0)  # shown in every run


def _check_figures(plan: Plan) -> None:
    """Refuse a misspelt column now, not after the run. A user's evaluator may add any column, so it is not checked."""
    described = [name for case in plan.cases for name in case.columns]
    known = [*QUANTITIES, *plan.rows[0].cells, *described, *plan.scenario.published, "family", "snr_db", "bit_errors"]
    for panel in plan.scenario.figures if plan.parts.evaluator is Evaluator else []:
        for column in (panel.x, panel.y, *panel.where, *(panel.best_over or [])):
            if column and column not in known:
                raise unknown("column for a figure", column, known)
