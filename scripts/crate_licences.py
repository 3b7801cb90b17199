"""Copies the licence files of every crate in `cargo metadata` (on standard input) into a folder."""

import json
import shutil
import sys
from pathlib import Path


def main() -> None:
    out = Path(sys.argv[1])
    index = []
    for package in json.load(sys.stdin)["packages"]:
        name, source = f"{package['name']}-{package['version']}", Path(package["manifest_path"]).parent
        index.append(f"{name}: {package['license']}\n")
        for file in [*source.glob("*"), *source.glob("*/*"), *source.glob("*/*/LICENSE")] if package["source"] else []:
            if file.is_file() and file.name.upper().startswith(("LICENSE", "LICENCE", "COPYING", "NOTICE")):
                target = out / name / file.relative_to(source)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, target)
    (out / "INDEX.txt").write_text("".join(index))


if __name__ == "__main__":
    main()
