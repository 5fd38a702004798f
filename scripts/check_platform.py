"""Exit with one sentence unless every pinned package has a wheel for this Python and system.

The Makefile runs this before it creates .venv, so it must also run on old versions of Python 3.
"""

import platform
import sys

OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)
OLDEST_GLIBC, OLDEST_MACOS = (2, 28), (14,)


def version_of(text):
    return tuple(int(part) for part in text.split(".")[:2] if part.isdigit())


def unmet_requirement():
    """What eigenmap needs and this platform lacks, or None."""
    python, system, machine = platform.python_version(), platform.system(), platform.machine()
    if not OLDEST_PYTHON <= version_of(python) <= NEWEST_PYTHON:
        return f"Python 3.11 to 3.14, not {python}: choose one with `make PYTHON=python3.13`"
    if system == "Darwin":
        if machine != "arm64":
            return "Apple silicon and an arm64 Python: ONNX Runtime has no wheel for Intel Macs"
        if version_of(platform.mac_ver()[0]) < OLDEST_MACOS:
            return "macOS 14 or later"
    elif system != "Linux":
        return f"Linux or macOS, not {system}: on Windows, use WSL"
    elif machine not in ("x86_64", "aarch64"):
        return f"an x86-64 or 64-bit Arm processor, not {machine}"
    else:
        libc, version = platform.libc_ver()
        if libc != "glibc" or version_of(version) < OLDEST_GLIBC:
            return "a Linux with glibc 2.28 or later, such as Debian 10 or RHEL 8"
    return None


if __name__ == "__main__":
    requirement = unmet_requirement()
    if requirement:
        sys.exit(f"eigenmap needs {requirement}. To try anyway, create .venv yourself.")
