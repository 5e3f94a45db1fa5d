"""Runs the benchmarks whose names contain any of the arguments, and prints a Markdown table."""

import importlib
import pathlib
import sys


def benchmarks(words):
    for file in sorted(pathlib.Path(__file__).parent.glob("bench_*.py")):
        for name, function in vars(importlib.import_module(file.stem)).items():
            if not name.startswith("bench_"):
                continue
            name = name.removeprefix("bench_")
            if hasattr(function, "extra"):
                if name in words:
                    yield name, function
            elif not words or any(word in name for word in words):
                yield name, function


def cells(row, name):
    ratio = "" if row.ratio is None else f"{float(f'{row.ratio:.3g}'):g}×"
    target = "" if row.target is None else f"{row.target:g}×"
    if not row.holds or (row.target is not None and row.ratio < row.target):
        target += " **missed**"
    return row.work, row.ours, row.peer, ratio, target.strip(), row.quality, f"`{name}`"


def main():
    chosen = list(benchmarks(sys.argv[1:]))
    if not chosen:
        sys.exit("no benchmark has such a name")
    print("| Work | latentd | Peer | Ratio | Target | Quality | Name |")
    print("|---|---|---|---|---|---|---|")
    for name, function in chosen:
        for row in function():
            print("| " + " | ".join(cells(row, name)) + " |", flush=True)


if __name__ == "__main__":
    main()
