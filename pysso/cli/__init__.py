"""The command line. Each command parses its arguments, calls the Python API, and prints the result."""

import gc
import io
import logging
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from pysso._version import __version__
from pysso.cli import advice, audit, core, debias, demo, exchange, forecast, linker, orbits, precover, vet
from pysso.errors import PyssoError, PyssoWarning


class _Commands(TyperGroup):
    """The group of commands, which exits quietly if its output is piped to a reader that stops early."""

    def invoke(self, ctx: Any) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as `head`, has closed the pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(128 + signal.SIGPIPE) from None


def build_app() -> typer.Typer:
    """Return the typer application. A command imports what it needs only when it runs, so that each starts quickly."""
    # typer's rich help shows each flag as if it took a value.
    app = typer.Typer(
        cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for module in (demo, core, exchange, audit, vet, debias, forecast, orbits, precover, linker):
        module.register(app)
    for command in app.registered_commands:  # Otherwise the list of commands would truncate their summaries.
        command.short_help = str(command.callback.__doc__).partition(". ")[0].rstrip(".") + "."
    return app


def options_by_command(app: typer.Typer) -> dict[str, set[str]]:
    """Return the option names of each command, including those of its subcommands."""

    def options(command: Any) -> set[str]:
        own = {spelling for option in command.params for spelling in option.opts + option.secondary_opts}
        return own.union(*map(options, getattr(command, "commands", {}).values()))

    group: Any = typer.main.get_command(app)
    return {name: options(command) for name, command in group.commands.items()}


def main() -> None:
    """Run `pysso`. It exits with 0, or 1 on an error, 2 on bad usage, 3 if units failed, or 130 on Ctrl-C."""
    _speed_up_start()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)  # A batch job's locale cannot print a name.
    logging.basicConfig(format="%(message)s")
    logging.getLogger("pysso").setLevel(logging.INFO)
    warnings.showwarning = _show_warning
    try:
        build_app()(prog_name="pysso")
    except PyssoError as error:
        _print_message("error", str(error))
        _exit_now(error.exit_code)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        _exit_now(1)
    except KeyboardInterrupt:
        _exit_now(130)
    except SystemExit as stop:
        if stop.code == 130:
            print("interrupted; what was committed is kept", file=sys.stderr)
            _exit_now(130)
        raise
    finally:
        gc.freeze()  # Skips the final garbage collection of every object that numba made.


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", is_eager=True, callback=lambda asked: asked and _print_version(), help="Print the version."
        ),
    ] = False,
) -> None:
    """Find distant Solar System objects in a survey's detections, and measure what the survey could have found."""
    _stop_arrow_importing_pandas()


def _print_version() -> None:
    print(f"pysso {__version__}")
    raise typer.Exit


def _speed_up_start() -> None:
    """Configure BLAS and the garbage collector for a quick start, before anything heavy is imported."""
    # Units run in parallel on pysso's own threads, and idle BLAS threads would waste CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make millions of objects and no garbage.
    gc.set_threshold(200_000, 20, 20)


def _stop_arrow_importing_pandas() -> None:
    """Make pyarrow's one attempt to import pandas fail. It takes half a second, and no command needs pandas."""
    import pyarrow as pa

    class NoPandas:
        def find_spec(self, name: str, path: object = None, target: object = None) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name=name)

    sys.meta_path.insert(0, finder := NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Print a warning as one labelled message, without Python's file name and line number."""
    label = "warning" if issubclass(category, PyssoWarning) else category.__name__
    _print_message(label, str(message))


def _print_message(label: str, message: str) -> None:
    """Print an error or a warning on standard error, without advice about options that this command lacks."""
    if advice.options_in(message):
        message = advice.adapt_to_command(message, "".join(sys.argv[1:2]), options_by_command(build_app()))
    print(f"{label}: {message}", file=sys.stderr)


def _exit_now(code: int) -> None:
    """Exit without waiting for the threads that are still inside a kernel. The store is already closed or safe."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)
