"""``lambertprice paper``"""

from __future__ import annotations

from lambertprice.cli._answer import Answer, Table
from lambertprice.cli._options import Options
from lambertprice.paper import reproduce


def run(options: Options) -> Answer:
    out, settings = options.need("out"), options.pick("cac40", "rng", "workers")
    found = reproduce(out, **settings, progress=options.progress(long=True))
    verdicts = Table(["The paper's figures", "count"], [[verdict, f"{n:,}"] for verdict, n in found.counts.items()])
    data = {"page": str(found.page), "files": list(map(str, found.files)), "counts": found.counts}
    return Answer("", data, [verdicts, f"Of {len(found.files)} files, start with {found.page}"])
