"""Finding the libtorch that the program needs: the user's own copy, or else one that is fetched once."""

import importlib.metadata
import os
import re
import sys
from pathlib import Path

from tqdm import tqdm

from psr_gym import _fetch_libtorch
from psr_gym._errors import InputError, RunError
from psr_gym._fetch_libtorch import VERSION

MAIN_LIBRARY = "libtorch_cpu.so"


def library_folder() -> Path:
    if given := os.environ.get("LIBTORCH"):
        return checked(Path(given).absolute()) / "lib"
    return (_fetch_libtorch.cached() or installed_pytorch() or fetch()) / "lib"


def checked(folder: Path) -> Path:
    fix = f"set it to the folder of libtorch {VERSION}, or unset it to have that fetched"
    if not (folder / "lib" / MAIN_LIBRARY).is_file():
        raise InputError(f"LIBTORCH is {folder}, which has no lib/{MAIN_LIBRARY}; {fix}")
    # A libtorch has the first of these files, and the folder of an installed PyTorch the second.
    for file in filter(Path.is_file, [folder / "build-version", folder / "version.py"]):
        found = re.search(r"\d+\.\d+\.\d+", file.read_text())
        if found and found[0] != VERSION:
            raise InputError(f"LIBTORCH is {folder}, which has version {found[0]}; {fix}")
    return folder


def installed_pytorch() -> Path | None:
    """The folder of this Python's PyTorch, if it has the right version. It is not imported."""
    try:
        package = importlib.metadata.distribution("torch")
    except importlib.metadata.PackageNotFoundError:
        return None
    folder = Path(str(package.locate_file("torch")))
    return folder if package.version.split("+")[0] == VERSION and (folder / "lib" / MAIN_LIBRARY).is_file() else None


def fetch() -> Path:
    title, total = f"Fetching libtorch {VERSION}, once", _fetch_libtorch.DOWNLOAD_BYTES
    with tqdm(desc=title, total=total, unit="B", unit_scale=True, file=sys.stderr) as bar:
        try:
            return _fetch_libtorch.fetch(lambda done: bar.update(max(0, min(done, total) - bar.n)))
        except _fetch_libtorch.FetchError as error:
            raise RunError(str(error)) from None
