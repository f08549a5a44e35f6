"""Runs functions as processes that share no data, and leaves none of them behind."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from commonwatt.community.errors import CommonwattWarning, InputError, NoPlanError, SolverError
from commonwatt.local_solvers.kernel_loading import load_kernel


class Parties:
    def __init__(self) -> None:
        self._context: Any
        if "forkserver" in multiprocessing.get_all_start_methods():
            self._context = multiprocessing.get_context("forkserver")
            self._context.set_forkserver_preload(["commonwatt.pilot.rehearsal.preload"])
        else:
            self._context = multiprocessing.get_context("spawn")
            load_kernel()
        self._parties: dict[str | None, tuple[BaseProcess, Connection]] = {}

    def start(self, name: str | None, work: Callable[..., object], *arguments: Any) -> None:
        outcome, report = self._context.Pipe(duplex=False)
        process = self._context.Process(target=_play, args=(report, work, arguments), daemon=True)
        with report:
            process.start()
        self._parties[name] = process, outcome

    def next_to_end(self) -> tuple[str | None, Exception | None]:
        """Waits for a party to end, and gives its name with its error, if any. ChildProcessError means it died."""
        ready = wait([outcome for _, outcome in self._parties.values()])[0]
        name, outcome = next((name, outcome) for name, (_, outcome) in self._parties.items() if outcome is ready)
        try:
            error = outcome.recv()
        except EOFError:
            error = ChildProcessError(f"the process of {name or 'the coordinator'} died")
        self._end(name)
        return name, error

    def close(self) -> None:
        for name in list(self._parties):
            self._end(name)

    def _end(self, name: str | None) -> None:
        process, outcome = self._parties.pop(name)
        process.kill()
        process.join()
        outcome.close()


def _play(report: Connection, work: Callable[..., object], arguments: tuple[Any, ...]) -> None:
    # Ctrl-C is for the parent, which ends the parties; their warnings reach it in their summaries.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", CommonwattWarning)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work(*arguments)
    except (InputError, NoPlanError, SolverError, OSError) as error:
        report.send(error)
    else:
        report.send(None)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
