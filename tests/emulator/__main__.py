"""Runs a script or a module with a CuPy that works, on a GPU or emulated."""

import runpy
import sys
from pathlib import Path

from tests.emulator import install

USAGE = "usage: python -m tests.emulator (SCRIPT | -m MODULE | -c CODE) [ARGUMENT ...]"


def main():
    if reason := install():
        sys.exit(f"CuPy cannot run: {reason}")
    match sys.argv[1:]:
        case ["-m", module, *arguments]:
            sys.argv = [module, *arguments]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case ["-c", code, *arguments]:
            sys.argv = ["-c", *arguments]
            exec(code, {"__name__": "__main__"})
        case [script, *arguments] if not script.startswith("-"):
            sys.argv = [script, *arguments]
            sys.path.insert(0, str(Path(script).resolve().parent))
            runpy.run_path(script, run_name="__main__")
        case _:
            sys.exit(USAGE)


if __name__ == "__main__":
    main()
