import sys
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests" / "support"))  # the runner of the pages' examples


def draw_pictures() -> None:
    """Run the examples of each page that shows pictures, and keep those that they draw."""
    import pages

    for page in pages.PAGES:
        if pages.pictures_of(text := page.read_text(encoding="utf-8")):
            for name, picture in pages.run_page(text, page.name).items():
                (ROOT / "docs" / "images" / name).write_bytes(picture)


draw_pictures()
sys.exit(
    build_main(["--fail-on-warning", "--fresh-env", "--quiet", str(ROOT / "docs"), str(ROOT / "build" / "manual")])
)
