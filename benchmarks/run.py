"""Measure the tables of docs/performance.md. Run nothing else meanwhile.

Each table comes from its command in `TABLES`, which also runs on its own.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import SMALL

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "performance.md"
# PAPER and DENSE stand for stores in a temporary folder, and SCANS for --scans.
TABLES = {
    "speed": "speed.py",
    "first_run": "first_run.py",
    "methods": "quality_speed.py",
    "planes": "planes.py",
    "missing": "missing.py",
    "tenfold": "scale.py tenfold",
    "hard_cases": "scale.py hard_cases",
    "paper_region": "scale.py paper_region",
    "dense": "dense.py DENSE",
    "slider": "viewer.py slider",
    "paper_store": "paper_store.py PAPER",
    "browse": "viewer.py browse PAPER",
    "first_picture": "viewer.py first PAPER",
    "sizes": "sizes.py SCANS",
}
_VIRTUAL_SCREEN = ["xvfb-run", "-a", "-s", "-screen 0 1920x1200x24"]


def output_of(command: str, places: dict[str, Path | None]) -> str:
    """Run a benchmark, pass on what it prints, and return the tables among that."""
    script, *arguments = command.split()
    words = [sys.executable, str(FOLDER / script)]
    words += [str(word) for name in arguments if (word := places.get(name, name))]
    if script == "viewer.py" and not os.environ.get("DISPLAY") and shutil.which("xvfb-run"):
        words = _VIRTUAL_SCREEN + words
    lines = []
    with subprocess.Popen(words, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines += [line] if line.startswith("|") or not line.strip() else []
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return "".join(lines).strip()


def write(name: str, tables: str) -> None:
    """Replace the tables that follow the comment with ``name``."""
    place = re.compile(rf"(<!-- table: {name} -->\n)(?:\n|\|.*\n)*")
    page, count = place.subn(lambda m: f"{m[1]}\n{tables}\n\n", PAGE.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{PAGE} must hold <!-- table: {name} --> once.")
    PAGE.write_text(page.rstrip() + "\n", "utf-8")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--scans", type=Path, metavar="DIR", help="real scans, for the sizes")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="put each table into the page")
    mode.add_argument("--small", action="store_true", help="only try them: most use small volumes")
    flags = parser.parse_args()
    if unknown := set(flags.names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}; choose from {', '.join(TABLES)}")
    flags.names = [name for name in TABLES if name in flags.names or not flags.names]
    if flags.write and "sizes" in flags.names and not flags.scans:
        parser.error("the page's sizes are those of real scans; give --scans, or name other tables")
    return flags


def measure(name: str, places: dict[str, Path | None]) -> str:
    if name != "paper_store" and "PAPER" in TABLES[name] and not places["PAPER"].exists():
        output_of(TABLES["paper_store"], places)
    start = time.perf_counter()
    tables = output_of(TABLES[name], places)
    print(f"\n{name} took {time.perf_counter() - start:.0f} s", flush=True)
    return tables


def main() -> None:
    flags, failed = parse(), []
    os.environ.update({"PYTHONIOENCODING": "utf-8", SMALL: "1" if flags.small else ""})
    with tempfile.TemporaryDirectory() as folder:
        stores = {"PAPER": Path(folder, "paper.haartv"), "DENSE": Path(folder, "dense.haartv")}
        for name in flags.names:
            try:
                tables = measure(name, {**stores, "SCANS": flags.scans})
            except subprocess.CalledProcessError:
                failed.append(name)
                continue
            if flags.write:
                write(name, tables)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
