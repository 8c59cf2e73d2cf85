"""Run every study and draw every figure, then write them out."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lambertprice._base.extras import require
from lambertprice._base.files import written_whole
from lambertprice._base.progress import Progress
from lambertprice._base.tasks import worker_count


@dataclass(frozen=True)
class Reproduction:
    """What `reproduce` wrote and found."""

    page: Path
    files: tuple[Path, ...]
    """Every file that was written, the page included."""
    counts: dict[str, int]
    """How many printed figures got each verdict: "agrees", "within sampling error", "differs" and "not checked"."""


def _make_folder(out: str | os.PathLike[str]) -> Path:
    folder = Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "This is a file, not a folder", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "The folder is read-only", str(folder))
    return folder


def reproduce(
    out: str | os.PathLike[str],
    *,
    cac40: str | os.PathLike[str] | None = None,
    rng: Any = 0,
    workers: int = 1,
    progress: bool = False,
) -> Reproduction:
    """Recompute every table and number of the paper and redraw its figures, into the folder ``out``.

    It writes index.html, with each printed figure beside ours and a verdict; a CSV file for each table and one for
    the running text; and the figures as PNG files. Files of those names are replaced, once all is computed.

    Parameters
    ----------
    out : path
        It is made if need be.
    cac40 : path, optional
        A folder with the closes of 2021, in files named by ticker: FCHI, TEP, RMS, CS, RI, VIE and DSY. Without it
        the risk aversions come from the printed correlations, and the calibration is not checked.
    rng : seed or generator
        One seed gives the same figures for any ``workers``, times apart.
    workers : int
    progress : bool

    Returns
    -------
    Reproduction

    Notes
    -----
    It needs the ``plot`` extra, and ``cac40`` needs ``history``.

    Examples
    --------
    >>> reproduce("reproduction").page.name  # doctest: +SKIP
    'index.html'
    """
    from lambertprice.paper import _cac40, _exact_studies, _figures, _report, _sampled_studies
    from lambertprice.paper._trials import Trials

    threads, source = worker_count(workers), np.random.default_rng(rng)
    require("matplotlib", "plot")
    studies = _cac40.studies(cac40)
    folder = _make_folder(out)
    studies += [study() for study in _exact_studies.STUDIES]
    with Progress("paper", sum(_sampled_studies.STUDIES.values()) + sum(_figures.FIGURES.values()), progress) as bar:

        def results(steps: dict[Callable[[Trials], Any], float]) -> Iterator[Any]:
            for step, cost in steps.items():
                yield step(Trials(np.random.default_rng(source.integers(2**63, size=2)), threads))
                bar.advance(cost)

        studies += results(_sampled_studies.STUDIES)
        pictures = list(results(_figures.FIGURES))

    studies.sort(key=lambda study: study.key)
    sheets = {folder / f"{study.key}.csv": [study] for study in studies if study.key.startswith("table")}
    sheets[folder / "text.csv"] = [study for study in studies if study.key.startswith("text")]
    for path, held in sheets.items():
        _report.write_csv(path, held)
    images = {folder / f"{picture.name}.png": picture.png for picture in pictures}
    for path, png in images.items():
        with written_whole(path, "wb") as file:
            file.write(png)
    page = folder / "index.html"
    _report.build_page(studies, pictures).write(page)
    return Reproduction(page, (page, *sheets, *images), _report.count_verdicts(studies))
