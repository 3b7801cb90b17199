"""The `psr-gym` command: finds libtorch if that is needed, and becomes the program."""

import os
import signal
import sys

from psr_gym import _program
from psr_gym._errors import Error, InputError


def main() -> None:
    try:
        path, variables = _program.locate(sys.argv[1:])
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_program.BAD_INPUT if isinstance(error, InputError) else _program.FAILED)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    os.execve(path, [path, *sys.argv[1:]], variables)


if __name__ == "__main__":
    main()
