"""Runs made in the study's own process, where a worker would cost more than it gains."""

import sys
from functools import lru_cache
from typing import Any

from geobeta.core.arrays import Array
from geobeta.evaluation.job import Job
from geobeta.evaluation.pool import Attempts


def run_in_process(job: Job, rows: Array) -> Attempts:
    """Attempts in the order of the rows, on one thread as in a worker, so that sums agree."""
    for number, row in enumerate(rows):
        with _thread_pools(len(sys.modules)).limit(limits=1):
            attempt = job.attempt(row)
        yield number, attempt


@lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> Any:
    """The search for libraries takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
