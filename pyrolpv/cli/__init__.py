"""The command line. Nothing heavy is imported until the arguments have been understood."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from pyrolpv.cli.arguments import parser
from pyrolpv.cli.messages import explanation, say
from pyrolpv.errors import DataError, FitError, OptionError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 1 if it failed, or 2 if it was not understood."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(arguments)
    except SystemExit as done:
        return int(done.code or 0)
    os.environ["MPLBACKEND"] = "Agg"

    from matlab_bridge import ModelFileError
    from pyrolpv.cli.commands import COMMANDS

    mistakes = (DataError, OptionError, FitError, ModelFileError, ImportError, MemoryError, OSError)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {explanation(message)}")
            COMMANDS[options.command](options)
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except mistakes as error:
        say(f"error: {explanation(error)}")
        return 1
    return 0
