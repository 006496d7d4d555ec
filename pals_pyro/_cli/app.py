"""The `pals` command: finds the subcommands, and turns every failure into a message."""

import io
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from pals_pyro._cli import commands
from pals_pyro._cli.failures import report_error, show_warning, tell
from pals_pyro._errors import PalsWarning
from pals_pyro._version import __version__

_INTERRUPTED = 130


def main() -> None:
    """Run the command line and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a narrow code page must not stop a finished fit
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that staged files are cleared away
    # Windows has no SIGHUP, and under nohup it must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _hang_up)
    sys.exit(run(sys.argv[1:]))


def _hang_up(number: int, frame: object) -> None:
    """A closing terminal and its shell may each send the signal, and the second must not cut the clearing short."""
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def run(arguments: Sequence[object]) -> int:
    """Run `pals` with these arguments in this process, and return its exit status."""
    words = [str(argument) for argument in arguments]
    with warnings.catch_warnings():
        warnings.simplefilter("default", PalsWarning)
        warnings.showwarning = show_warning
        try:
            _build(words)(args=words or ["--help"], prog_name="pals")
        except (SystemExit, KeyboardInterrupt) as stop:
            status = int(stop.code or 0) if isinstance(stop, SystemExit) else _INTERRUPTED
            if status == _INTERRUPTED:
                tell("\nInterrupted. Earlier results are unchanged.")
            return status
        except Exception as error:
            report_error(error)
            return 1
    return 0


def _build(words: list[str]) -> Any:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,  # plain help: faster, and brackets in users' text mean nothing
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"]
    for name in words[:1] if words and words[0] in names else names:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return typer.main.get_command(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pals {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Infer hidden spreaders, exposure and infection risk from a contact network.

    Start with `pals demo`. `pals COMMAND --help` describes each command.
    """
