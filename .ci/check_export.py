"""Fail unless the package's modules are exactly what the notebooks export."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def modules(root: Path) -> dict[str, bytes]:
    files = (root / "shadowlab").rglob("*.py")
    return {str(file.relative_to(root)): file.read_bytes() for file in files if file.name != "_modidx.py"}


def main() -> None:
    project = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(project / "nbs", copy / "nbs")
        shutil.copy(project / "pyproject.toml", copy)
        subprocess.run(["nbdev-export"], cwd=copy, check=True)
        exported, present = modules(copy), modules(project)
    stale = sorted(name for name in exported | present if exported.get(name) != present.get(name))
    if stale:
        sys.exit("These modules differ from the notebooks; run `make export`:\n  " + "\n  ".join(stale))
    print(f"{len(exported)} modules match their notebooks")


if __name__ == "__main__":
    main()
