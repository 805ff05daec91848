"""Ready sweeps. `python -m experiments.sweeps` solves them and remakes their figures in the docs."""

import shutil
import tempfile
from pathlib import Path

from qjax.runs import run_sweep
from qjax.runs.process import prepare_process

HERE = Path(__file__).resolve().parent
FIGURES = HERE.parent.parent / "docs" / "figures"


def main(figures: Path = FIGURES) -> None:
    prepare_process()
    figures.mkdir(parents=True, exist_ok=True)
    for file in sorted(HERE.glob("*.toml")):
        # A new folder each time, so that no figure shows the points of an older solver.
        with tempfile.TemporaryDirectory() as out:
            rows = run_sweep(file, out)
            if failed := [row for row in rows if row["cost"] is None]:
                raise SystemExit(f"{file.name}: {failed[0]['message']}")
            shutil.copyfile(Path(out, "sweep.png"), figures / f"{file.stem}.png")
        print(f"{file.stem}: {len(rows)} points")
