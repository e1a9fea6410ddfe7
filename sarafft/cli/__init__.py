"""The `sarafft` command."""

import gc
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial

from ..errors import InputError
from ..results.parts import combine
from ..results.stacking import stack
from . import inference
from .arguments import parser
from .commands import info, merge, plot, report
from .measure import measure

COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "measure": measure,
    "info": info,
    "plot": plot,
    "stack": partial(merge, stack),
    "combine": partial(merge, combine),
    "power": inference.power,
    "predict": inference.predict,
    "covariance": inference.covariance,
    "significance": inference.significance,
}


def run() -> int:
    """Run the command as a process of its own. The collector is held back, since in a short run it mostly scans
    modules.
    """
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0; 2 for bad input; 1 if only some of many files failed; or 130 after
    Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    options = parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: report(message, "warning")
        try:
            return COMMANDS[options.command](options)
        except InputError as error:
            report(error)
            return 2
        except MemoryError:
            report("Out of memory. Lower --memory, or use a smaller mesh.")
            return 2
        except KeyboardInterrupt:
            report("Interrupted.", "stopped")
            return 130
        except BrokenPipeError:  # as in `sarafft … | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
