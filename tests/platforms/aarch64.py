"""Lays out an arm64 Python that has runless, hmmlearn and pytest, for `tox -e aarch64`.

Everything goes into the folder given, whose usr/bin/emulated-python then runs under qemu.
The machine's own packages and apt's lists are left as they are.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

VERSION = sysconfig.get_python_version()
COMPILER = os.environ.get("AARCH64_CC", "aarch64-linux-gnu-gcc")
NEEDS = "apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user"


def run(*command, **environment):
    subprocess.run(command, env=os.environ | environment, check=True)


def unpack_python(root, scratch):
    scratch.chmod(0o755)  # apt downloads as a user of its own
    (scratch / "lists/partial").mkdir(parents=True)
    (scratch / "archives/partial").mkdir(parents=True)
    (scratch / "status").touch()
    (scratch / "apt.conf").write_text(
        f"""
        #clear APT::Architectures;
        #clear APT::Update;
        APT {{ Architecture arm64; Architectures {{ arm64; }}; Install-Recommends false; }};
        Dir {{ Cache "{scratch}"; State "{scratch}"; State::status "{scratch}/status"; }};
        """,
        "utf-8",
    )
    apt = ["apt-get", "-qq", "--config-file", scratch / "apt.conf"]
    run(*apt, "update")
    packages = [f"python{VERSION}", f"libpython{VERSION}-dev", "libstdc++6"]
    run(*apt, "install", "--download-only", *packages)
    for package in scratch.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, root)
    if not (root / "lib").exists():  # from Debian 13 on, the loader is under /usr
        (root / "lib").symlink_to("usr/lib")


def build_wheel(root, scratch):
    """By way of an sdist, so that no object of another build is reused."""
    include = root / "usr/include"
    run(
        *(sys.executable, "-m", "build", "--quiet", "--no-isolation", "--outdir", scratch),
        CC=COMPILER,
        LDSHARED=f"{COMPILER} -shared",
        CFLAGS=shlex.join(["-DNDEBUG", f"-I{include}/python{VERSION}", f"-idirafter{include}"]),
        SETUPTOOLS_EXT_SUFFIX=f".cpython-{VERSION.replace('.', '')}-aarch64-linux-gnu.so",
        _PYTHON_HOST_PLATFORM="linux-aarch64",
    )
    return next(scratch.glob("*.whl"))


def install(wheel, root):
    site = root / "usr/lib/python3/dist-packages"
    shutil.rmtree(site, ignore_errors=True)
    tags = [f"--platform={tag}_aarch64" for tag in ("linux", "manylinux2014", "manylinux_2_28")]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:", *tags]
    run(*pip, "--target", site, f"{wheel}[hmmlearn]", "pytest>=8")


def write_launcher(root):
    """With -0 it becomes sys.executable, so a Python that a test starts is emulated too."""
    qemu = shlex.join(["qemu-aarch64", "-cpu", "neoverse-n1", "-L", str(root)])
    python = shlex.quote(f"{root}/usr/bin/python{VERSION}")
    launcher = root / "usr/bin/emulated-python"
    launcher.write_text(f'#!/bin/sh\nexec {qemu} -0 "$0" {python} "$@"\n', "utf-8")
    launcher.chmod(0o755)


def main(root):
    tools = ["apt-get", shlex.split(COMPILER)[0], "qemu-aarch64"]
    missing = [tool for tool in tools if not shutil.which(tool)]
    if not Path("/usr/aarch64-linux-gnu/include/stdio.h").exists():
        missing.append("the C headers for aarch64")
    if missing:
        sys.exit(f"Not found: {', '.join(missing)}. This needs Debian, and `{NEEDS}`.")
    with tempfile.TemporaryDirectory() as scratch:
        if not (root / "usr/bin/emulated-python").exists():
            unpack_python(root, Path(scratch))
            write_launcher(root)
        install(build_wheel(root, Path(scratch)), root)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
