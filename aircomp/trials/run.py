"""Runs a trial from its checked file to its report."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from aircomp import __version__
from aircomp.mac.radios import make_radio
from aircomp.support.cores import usable_cores
from aircomp.support.extras import require_extra
from aircomp.trials import kept_iq
from aircomp.trials.journal import IQ, Journal, holds_another, open_journal
from aircomp.trials.live_source import missing_rounds, record_rounds
from aircomp.trials.measure import BatchOrder, decoder_of
from aircomp.trials.own_parts import Parcel, packed
from aircomp.trials.point import LIVE, SIMULATION
from aircomp.trials.tally import Tally
from aircomp.trials.trial_file import Source, Trial, earlier_forms, load_trial
from aircomp.trials.workers import Workers, open_workers

if TYPE_CHECKING:
    from aircomp.trials.report import Report

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Takes a label and a total, and gives a function that advances."""

_LOG = logging.getLogger("aircomp")


def trial_for(source: Source, quick: bool, out: Path) -> Trial:
    """A built-in trial that has changed since `out` was begun is taken as it was then."""
    trial = load_trial(source, quick)
    if holds_another(out, trial):
        for earlier in earlier_forms(source, quick):
            if not holds_another(out, earlier):
                _LOG.warning(
                    "%s holds an earlier form of %s, which is carried on. For today's, choose a "
                    "new folder.",
                    *(out, source),
                )
                return earlier
    return trial


def carry_out(
    trial: Trial, out: Path, workers: int | None, scheduler: str | None, progress: Progress
) -> "Report":
    options = trial.options
    _check(trial)
    iq = {SIMULATION: None, LIVE: out / IQ}.get(options.source, Path(options.source))
    digests = _digests(trial, iq) if iq and options.source != LIVE else []
    count = workers or (usable_cores() if options.workers == "auto" else options.workers)
    parcels = packed(trial.points) if count > 1 or scheduler is not None else []
    tallies = [Tally(point) for point in trial.points]
    with open_workers(count, scheduler) as pool, open_journal(out, trial, digests) as journal:
        for batch in journal.replay():
            tallies[batch.point].add(batch)
        if options.source == LIVE:
            _record(tallies, out / IQ, options.seed, progress)
        left = sum(tally.point.method.max_frames - tally.frames_settled for tally in tallies)
        with progress("Measuring", left) as advance:
            _measure(tallies, options.seed, iq, parcels, pool, journal, advance)

        from aircomp.trials.report import Report

        report = Report(trial, tallies, journal.manifest)
        report.write(out)
        if options.source == LIVE and not options.keep_iq:
            _discard_iq(trial, out / IQ)
    return report


def _check(trial: Trial) -> None:
    """Whatever can go wrong later and be known now."""
    require_extra("trials", "matplotlib", "scipy")
    for point in trial.points:
        decoder_of(point)
        if trial.options.source == LIVE:
            make_radio(point.profile, transmits=True).close()


def _digests(trial: Trial, iq: Path) -> list[str]:
    distinct = {(kept_iq.note_path(iq, p, 0), p.batches): p for p in trial.points}.values()
    return [kept_iq.read_note(iq, p, batch).sha256 for p in distinct for batch in range(p.batches)]


def _record(tallies: list[Tally], iq: Path, seed: int, progress: Progress) -> None:
    """All recording comes first, so that no decoder competes with the radio for the cores."""
    missing = missing_rounds((tally.point for tally in tallies if not tally.is_done), iq)
    if missing:
        iq.mkdir(exist_ok=True)
        with progress("Recording", sum(len(paths) for _, paths in missing)) as advance:
            for point, paths in missing:
                record_rounds(point, paths, seed, lambda: advance(1))


def _measure(
    tallies: list[Tally],
    seed: int,
    iq: Path | None,
    parcels: list[Parcel],
    pool: Workers,
    journal: Journal,
    advance: Callable[[int], None],
) -> None:
    while not all(tally.is_done for tally in tallies):
        for _ in range(pool.room()):
            # Points advance side by side: little runs past a stop, and the pace stays even.
            choices = [
                (len(tally.running), tally.frames_settled / tally.point.method.max_frames, n, batch)
                for n, tally in enumerate(tallies)
                if (batch := tally.next_batch()) is not None
            ]
            if not choices:
                break
            *_, number, batch = min(choices)
            point = tallies[number].point
            kept = kept_iq.read_round(iq, point, batch) if iq else None
            tallies[number].running.add(batch)
            pool.submit(BatchOrder(point, number, batch, seed, kept, __version__, parcels))
        for result in pool.finished():
            journal.append(result)
            tally = tallies[result.point]
            before = tally.frames_settled
            tally.add(result)
            advance(tally.frames_settled - before)


def _discard_iq(trial: Trial, iq: Path) -> None:
    for point in trial.points:
        for batch in range(point.batches):
            for path in kept_iq.round_files(kept_iq.note_path(iq, point, batch)):
                path.unlink(missing_ok=True)
    with suppress(OSError):
        iq.rmdir()
