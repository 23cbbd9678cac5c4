"""`geobeta run`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from geobeta.cli.arguments import open_study, output_folder
from geobeta.core.exhibits import Table
from geobeta.report.study_report import grouped_warnings, sweep_verdict, sweep_warnings
from geobeta.report.tables import reliability_table
from geobeta.report.words import verdict
from geobeta.study.results import Results

_INTERRUPTED = 130


def run_file(
    path: Path,
    out: Path | None,
    only: Sequence[str],
    assignments: Sequence[str],
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Run a study file, write and sum up its results, and give the exit status."""
    study, folder = open_study(path, assignments), output_folder(path, out)
    try:
        results = study.run(
            only=only, out=folder, workers=workers, scheduler=scheduler, progress=True
        )
        try:
            report = results.write(folder)
        finally:
            _print_summary(results)
        print(f"Report: {report}")
    except KeyboardInterrupt:
        print(
            f"\nStopped. The finished runs of an expensive model are kept in {folder}: "
            "give the same command again to resume.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    return 0 if results.ok else 1


def _print_summary(results: Results) -> None:
    print(results.title)
    for name, result in results.analyses.items():
        print(f"\n{name} ({result.method}): {result.status}, {result.model_calls:,} model call(s)")
        print(
            fill(
                verdict(result, results.units).text,
                100,
                initial_indent="  ",
                subsequent_indent="  ",
            )
        )
        if result.limit_states:
            _print_table(reliability_table(result))
    if results.cases:
        print(f"\nSweep: {sweep_verdict(results).text}")
    print(flush=True)
    for warning in (*grouped_warnings(results.analyses), *sweep_warnings(results)):
        print(f"Warning: {warning}", file=sys.stderr)


def _print_table(table: Table) -> None:
    columns = [list(map(str, cells)) for cells in zip(table.columns, *table.rows, strict=True)]
    kept = [cells for cells in columns if cells[0] not in ("its 95 % interval", "level")]
    for row in zip(
        *([cell.ljust(max(map(len, cells))) for cell in cells] for cells in kept), strict=True
    ):
        print(f"  {'  '.join(row)}".rstrip())
