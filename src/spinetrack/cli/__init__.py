"""The `spinetrack` command. Each command imports what it needs when it runs, so `--help` is instant."""

import atexit
import gc
import io
import sys

import typer

from spinetrack.cli.commands import app
from spinetrack.cli.console import say
from spinetrack.model.errors import SpinetrackError, warnings_to

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> int:
    """Run a command, by default that of the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):  # not every code page has a µ
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # or Python spends half a second on freeing what ends with the process anyway
    try:
        with warnings_to(lambda message: say(f"warning: {message}", error=True)):
            return app(arguments or ["--help"], "spinetrack", standalone_mode=False) or 0
    except SpinetrackError as error:
        say(f"error: {error}", error=True)
    except MemoryError:
        say("error: there is not enough memory for one time point. Crop the images, or give --max-project.", error=True)
    except typer.Abort:
        return EXIT_INTERRUPTED
    except typer.TyperException as error:
        say(f"error: {error.format_message()} See spinetrack --help.", error=True)
    return EXIT_BAD_INPUT
