"""Time and memory to read AGS4 files of 5 MB and 50 MB."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from geobeta.site.readers.formats import parse_site_file
from geobeta.site.readings import select
from geobeta.site.selection import Selection
from geobeta.site.summary import Summary
from validation.figures import Figure, publish

HEAD = """\
"GROUP","TRIT"
"HEADING","LOCA_ID","SAMP_TOP","SAMP_REF","SPEC_DPTH","TRIT_CELL","TRIT_BDEN","TRIT_CU","TRIT_REM"
"UNIT","","m","","m","kPa","Mg/m3","kPa",""
"TYPE","ID","2DP","X","2DP","0DP","2DP","1DP","X"
"""
MOST_GROWTH = 13


def write_file(path: Path, size: int) -> None:
    """Made-up triaxial tests, twenty to a borehole."""
    rng = np.random.default_rng(1)
    with path.open("w", encoding="utf-8") as file:
        written = file.write(HEAD)
        for borehole in count():
            for sample, strength in enumerate(rng.lognormal(4, 0.3, 20), 1):
                depth = sample + rng.random() / 2
                written += file.write(
                    f'"DATA","BH{borehole}","{depth:.2f}","{sample}","{depth + 0.1:.2f}",'
                    f'"{20 * sample}","1.90","{strength:.1f}","Undisturbed, plastic failure"\n'
                )
            if written >= size:
                return


def work(path: Path) -> None:
    """Read the file, and work out the statistics and warnings of one heading."""
    site = parse_site_file(path.read_bytes(), path.stem)
    summary = Summary(select(site, Selection(file=path, quantity="TRIT_CU")))
    assert summary.variable_std > 0 and not summary.warnings


def cost(path: Path) -> tuple[float, float]:
    """CPU seconds, and in a second pass the peak of allocated megabytes."""
    began = time.process_time()
    work(path)
    seconds = time.process_time() - began
    tracemalloc.start()
    work(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def figures() -> Iterator[Figure]:
    """The growth of each cost with ten times the size."""
    with tempfile.TemporaryDirectory() as folder:
        path, costs = Path(folder) / "tests.ags", []
        for size in (50_000, 5_000_000, 50_000_000):
            write_file(path, size)
            costs.append(cost(path))
    for name, unit, small, large in zip(("time", "memory"), ("s", "MB"), *costs[1:], strict=True):
        yield Figure(
            f"AGS4 from 5 MB to 50 MB: {name}",
            f"{small:.3g} to {large:.3g} {unit}, × {large / small:.1f}",
            "in proportion: × 10",
            large / small <= MOST_GROWTH,
            f"one heading that fills the file; met up to × {MOST_GROWTH}",
        )


if __name__ == "__main__":
    publish(figures(), __file__)
