#!/usr/bin/env python3
"""Put a CPU libtorch in the user's cache folder, and print where it is.

The libraries come out of PyTorch's own wheels, whose hashes are pinned. They are unpacked beside
their final place and renamed into it under a lock, so an interrupted or concurrent fetch leaves
either nothing or a complete copy.
"""

# This file keeps to syntax that Python 3.6 can parse, so that an old one gets as far as the check of its version.
import argparse
import contextlib
import fcntl
import os
import platform
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

OLDEST_PYTHON = (3, 9)
VERSION = "2.15.0"
WHEELS = {
    f"torch=={VERSION}": "48c2d861134c0b5697c7602cb5ffa68f62a2989fdcd1717e593356f67996ca1e",
    "nvidia-cuda-runtime==13.2.86": "3498247680dfddce31bad102af7e3e26fc795342a3cac64722bb0fa95e7f60f0",
    "nvidia-cuda-cupti==13.2.86": "8fa29f15dd8336181f961764d9d95236fc6b931dd0c8fcf8cd70aab0c310b586",
}
# The wheel's CPU library names the two CUDA stubs; it needs no GPU.
LIBRARIES = {"libtorch_cpu.so", "libc10.so", "libgomp.so.1", "libcudart.so.13", "libcupti.so.13"}
OWN_COPY = f"Install libtorch {VERSION} yourself and set LIBTORCH to its folder."


def download(folder: Path) -> None:
    requirements = folder / "requirements.txt"
    requirements.write_text("".join(f"{name} --hash=sha256:{digest}\n" for name, digest in WHEELS.items()))
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
    command += ["--python-version", "3.11", "--require-hashes", "-r", str(requirements), "-d", str(folder)]
    pip = subprocess.run(command, capture_output=True, text=True, check=False)
    if pip.returncode != 0:
        sys.exit(
            f"{pip.stderr}error: pip could not download libtorch. It needs pip, a network and glibc 2.28. {OWN_COPY}"
        )


def destination(member: str) -> "Path | None":
    """Where a file of a wheel belongs in the libtorch folder, if it is needed."""
    path = Path(member)
    if member.endswith("/"):
        return None
    if member.startswith("torch/include/"):
        return path.relative_to("torch")
    if path.name in LIBRARIES:
        return Path("lib", path.name)
    if path.parts[0].endswith(".dist-info") and any(word in member.upper() for word in ("LICENSE", "NOTICE")):
        return Path("licenses", path.parts[0].removesuffix(".dist-info"), *path.parts[1:])
    return None


def unpack(wheels: Path, folder: Path) -> None:
    for wheel in wheels.glob("*.whl"):
        with zipfile.ZipFile(wheel) as archive:
            for member in archive.namelist():
                place = destination(member)
                if place is not None:
                    (folder / place).parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(member) as source, (folder / place).open("wb") as target:
                        shutil.copyfileobj(source, target)
    # The wheel's own libtorch.so would load the CUDA libraries.
    (folder / "lib" / "libtorch.so").symlink_to("libtorch_cpu.so")
    (folder / "build-version").write_text(f"{VERSION}\n")


def fetch() -> Path:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        here = f"{platform.system()} {platform.machine()}"
        sys.exit(f"error: libtorch is fetched only for Linux x86_64, and this is {here}. {OWN_COPY}")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "psr-gym"
    cache.mkdir(parents=True, exist_ok=True)
    final = cache / f"libtorch-{VERSION}"
    with (cache / "fetch.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (final / "build-version").is_file():
            # Not to standard error, which Cargo would replay on every later build.
            with contextlib.suppress(OSError):
                Path("/dev/tty").write_text(f"\nFetching libtorch {VERSION} (550 MB) into {final}\n")
            scratch = cache / "partial"
            for leftover in (scratch, final):
                shutil.rmtree(leftover, ignore_errors=True)
            scratch.mkdir()
            download(scratch)
            unpack(scratch, scratch / "libtorch")
            (scratch / "libtorch").rename(final)
            shutil.rmtree(scratch)
    return final


def main() -> None:
    if sys.version_info < OLDEST_PYTHON:
        needed, here = (".".join(map(str, version[:2])) for version in (OLDEST_PYTHON, sys.version_info))
        fix = f"Put a newer python3 first on PATH. Or: {OWN_COPY}"
        sys.exit(f"error: fetching libtorch needs Python {needed} or later, and this is {here}. {fix}")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", type=Path, help="make this a link to the folder, instead of printing it")
    link: Path | None = parser.parse_args().link
    try:
        folder = fetch()
        if link is None:
            print(folder)
        else:
            staged = link.with_name(f"{link.name}.{os.getpid()}")
            staged.symlink_to(folder)
            staged.replace(link)
    except OSError as error:
        sys.exit(f"error: cannot set up libtorch: {error}. Set XDG_CACHE_HOME to a writable folder with 2 GB free.")


if __name__ == "__main__":
    main()
