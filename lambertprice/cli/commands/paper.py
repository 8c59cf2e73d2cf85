"""``lambertprice paper``"""

from __future__ import annotations

import os

from lambertprice.cli.output.answer import Answer, Table
from lambertprice.cli.parsing.options import Options
from lambertprice.paper import reproduce


def run(options: Options) -> Answer:
    out, settings = options.need("out"), options.pick("cac40", "rng", "workers")
    if "cac40" in settings and not os.path.isdir(settings["cac40"]):
        raise ValueError(f"--cac40 {settings['cac40']} is not a folder")
    if os.path.exists(out) and not os.path.isdir(out):
        raise ValueError(f"--out {out} is a file, not a folder")
    reproduction = reproduce(out, **settings, progress=options.progress(long=True))
    verdicts = Table(
        ["The paper's figures", "count"], [[verdict, f"{n:,}"] for verdict, n in reproduction.counts.items()]
    )
    data = {"page": str(reproduction.page), "files": list(map(str, reproduction.files)), "counts": reproduction.counts}
    return Answer("", data, [verdicts, f"Each figure and its verdict is in {reproduction.page}"])
