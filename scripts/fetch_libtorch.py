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
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

OLDEST_PYTHON = (3, 9)
VERSION = "2.15.0"
WHEELS = {
    f"torch=={VERSION}": "48c2d861134c0b5697c7602cb5ffa68f62a2989fdcd1717e593356f67996ca1e",
    "nvidia-cuda-runtime==13.2.86": "3498247680dfddce31bad102af7e3e26fc795342a3cac64722bb0fa95e7f60f0",
    "nvidia-cuda-cupti==13.2.86": "8fa29f15dd8336181f961764d9d95236fc6b931dd0c8fcf8cd70aab0c310b586",
}
DOWNLOAD_BYTES = 550_000_000
# How often progress is reported.
PROGRESS_SECONDS = 0.2
# The wheel's CPU library names the two CUDA stubs; it needs no GPU.
LIBRARIES = {"libtorch_cpu.so", "libc10.so", "libgomp.so.1", "libcudart.so.13", "libcupti.so.13"}
OWN_COPY = f"Install libtorch {VERSION} yourself and set LIBTORCH to its folder."


class FetchError(Exception):
    """Its message gives the cause and the fix."""


def download(folder: Path, report: "Callable[[int], object]") -> None:
    """pip does it, because it knows the user's mirrors and proxies. `report` hears how many bytes have arrived."""
    requirements = folder / "requirements.txt"
    requirements.write_text("".join(f"{name} --hash=sha256:{digest}\n" for name, digest in WHEELS.items()))
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:", "--no-cache-dir"]
    command += ["--python-version", "3.11", "--require-hashes", "-r", str(requirements), "-d", str(folder)]
    # With this, pip keeps partial files where they can be measured.
    variables = {**os.environ, "TMPDIR": str(folder)}
    with tempfile.TemporaryFile("w+") as output:
        pip = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=variables)
        try:
            while pip.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    pip.wait(PROGRESS_SECONDS)
                with contextlib.suppress(FileNotFoundError):
                    report(sum(wheel.stat().st_size for wheel in folder.rglob("*.whl")))
        finally:
            pip.kill()
            pip.wait()
        if pip.returncode != 0:
            output.seek(0)
            needs = "It needs pip, a network and glibc 2.28."
            raise FetchError(f"pip could not download libtorch. {needs} {OWN_COPY}\n{output.read()}".strip())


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


def final_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "psr-gym" / f"libtorch-{VERSION}"


def cached() -> "Path | None":
    """The folder of a complete copy, if there is one."""
    return final_folder() if os.path.isfile(final_folder() / "build-version") else None


def fetch(report: "Callable[[int], object]") -> Path:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        here = f"{platform.system()} {platform.machine()}"
        raise FetchError(f"libtorch is fetched only for Linux x86_64, and this is {here}. {OWN_COPY}")
    final = final_folder()
    scratch = final.parent / "partial"
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        with (final.parent / "fetch.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not cached():
                for leftover in (scratch, final):
                    shutil.rmtree(leftover, ignore_errors=True)
                scratch.mkdir()
                download(scratch, report)
                unpack(scratch, scratch / "libtorch")
                (scratch / "libtorch").rename(final)
                shutil.rmtree(scratch)
    except OSError as error:
        fix = "Set XDG_CACHE_HOME to a writable folder with 2 GB free."
        raise FetchError(f"cannot set up libtorch: {error}. {fix}") from None
    return final


def show_progress(done: int) -> None:
    # Not on standard error, which Cargo would replay on every later build.
    with contextlib.suppress(OSError):
        share = min(done / DOWNLOAD_BYTES, 1)
        Path("/dev/tty").write_text(f"\rFetching libtorch {VERSION} into {final_folder()}: {share:.0%} ")


def main() -> None:
    if sys.version_info < OLDEST_PYTHON:
        needed, here = (".".join(map(str, version[:2])) for version in (OLDEST_PYTHON, sys.version_info))
        fix = f"Put a newer python3 first on PATH. Or: {OWN_COPY}"
        sys.exit(f"error: fetching libtorch needs Python {needed} or later, and this is {here}. {fix}")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", type=Path, help="make this a link to the folder, instead of printing it")
    link: Path | None = parser.parse_args().link
    try:
        folder = fetch(show_progress)
        if link is None:
            print(folder)
        else:
            staged = link.with_name(f"{link.name}.{os.getpid()}")
            staged.symlink_to(folder)
            staged.replace(link)
    except FetchError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: cannot link {link} to libtorch: {error}. Make its folder writable.")


if __name__ == "__main__":
    main()
