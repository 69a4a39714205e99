"""The command line. It imports the library only when a command runs."""

import atexit
import gc
import inspect
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialzoo import __version__
from spatialzoo.base.errors import FitError, FitWarning, InputError
from spatialzoo.base.progress import quietly, warn
from spatialzoo.runs.options import COMMANDS, Command, Option
from spatialzoo.runs.settings import Settings

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Out = Annotated[Path, typer.Option("--out", help="Where to write the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that are there.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress. Warnings still show.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", help="The address of a Dask scheduler to run on.")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"spatialzoo {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian spatial models in Stan. Start with: spatialzoo demo --out demo"""


def _as_interrupt(number: int, frame: Any) -> None:
    """While stanli samples, an exception here is swallowed, and only its own handler stops it."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def _guarded(job: Callable[[], None], quiet: bool, scheduler: str | None) -> None:
    """Turns each expected way of stopping into one message and an exit status."""
    signal.signal(signal.SIGTERM, _as_interrupt)
    try:
        from spatialzoo.base.workers import using

        # Each command prints these warnings itself, without Python's line of source.
        with quietly(quiet), using(scheduler), warnings.catch_warnings(action="ignore", category=FitWarning):
            return job()
    except InputError as error:
        status, message = 2, f"Error: {error}"
    except (FitError, OSError, MemoryError) as error:
        status, message = 1, f"Error: {str(error) or 'out of memory.'}"
    except KeyboardInterrupt:
        status, message = 130, "Stopped. The same command resumes from what had finished."
    warn(message)
    raise typer.Exit(status)


def _parameter(option: Option) -> inspect.Parameter:
    kind: Any = option.kind if isinstance(option.kind, type) else str
    if option.repeats or option.kind == "paths":
        kind = list[str]
    if option.positional:
        info = typer.Argument(help=option.help)
    else:
        info = typer.Option(f"--{option.name.replace('_', '-')}", help=option.help, show_default=False)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.required else None,
        annotation=Annotated[kind if option.required else kind | None, info],
    )


def _register(name: str, command: Command) -> None:
    def callback(
        *,
        out: Out,
        overwrite: Overwrite = False,
        quiet: Quiet = False,
        scheduler: Scheduler = None,
        **given: Any,
    ) -> None:
        def job() -> None:
            from spatialzoo.base.workers import import_quickly, started_early

            settings = Settings.checked(name, given)
            samples = command.writes == "folder" and name != "export"
            with started_early("spatialzoo.zoo") if samples else nullcontext():
                import_quickly("spatialzoo.runs.folders" if samples else "spatialzoo.runs.execute")
                from spatialzoo.runs.execute import execute

                execute(settings, out, overwrite)

        _guarded(job, quiet, scheduler)

    out, *others, _ = inspect.signature(callback).parameters.values()
    parameters = [out, *map(_parameter, command.options.values()), *others]
    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=command.help)(callback)


for _name, _command in COMMANDS.items():
    _register(_name, _command)


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="A run.toml, recorded or written by hand.")],
    out: Out,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    scheduler: Scheduler = None,
) -> None:
    """Repeat a run, and say if its data or a version has changed."""

    def job() -> None:
        from spatialzoo.runs.execute import repeat

        repeat(file, out, overwrite)

    _guarded(job, quiet, scheduler)


def _as_in_fit(name: str) -> Any:
    return typer.Option(f"--{name}", help=COMMANDS["fit"].options[name].help, show_default=False)


@app.command("compile")
def compile_ahead(
    models: Annotated[
        list[str] | None, typer.Argument(help="By default, all that take the family.", show_default=False)
    ] = None,
    family: Annotated[str | None, _as_in_fit("family")] = None,
    censored: Annotated[bool, typer.Option("--censored", help="For data with censored values.")] = False,
    prior: Annotated[str | None, _as_in_fit("prior")] = None,
    likelihood: Annotated[str | None, _as_in_fit("likelihood")] = None,
    preset: Annotated[str | None, _as_in_fit("preset")] = None,
    quiet: Quiet = False,
) -> None:
    """Build CmdStan's executables ahead of time, side by side."""
    given = {
        "family": family,
        "censored": censored,
        "prior": prior,
        "likelihood": likelihood,
        "preset": preset,
    }

    def job() -> None:
        from spatialzoo.runs.compiling import compile_models

        settings = Settings("fit", {name: value for name, value in given.items() if value})
        print(compile_models(models or [], settings))

    _guarded(job, quiet, None)


@app.command()
def doctor() -> None:
    """Show the Stan engines that were found, and how to get CmdStan."""
    from spatialzoo.engines.doctor import findings

    print(f"spatialzoo {__version__}, on Python {sys.version.split()[0]}", *findings(), sep="\n")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    atexit.register(gc.freeze)  # A last collection would take most of a second, and free nothing of use.
    app(prog_name="spatialzoo")
