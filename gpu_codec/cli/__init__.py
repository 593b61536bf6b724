"""The `gpu-codec` command. Each subcommand is a module, which imports its heavy parts when run."""

import os
import sys
import warnings
from collections.abc import Sequence

import click

from gpu_codec.cli.batch import batch
from gpu_codec.cli.common import note, show_warning
from gpu_codec.cli.compare import compare
from gpu_codec.cli.decode import decode
from gpu_codec.cli.demo import demo
from gpu_codec.cli.doctor import doctor
from gpu_codec.cli.encode import encode
from gpu_codec.cli.info import info
from gpu_codec.cli.render import render
from gpu_codec.cli.view import view
from gpu_codec.errors import CodecError, CodecWarning

COMMANDS = [
    encode,
    decode,
    info,
    compare,
    view,
    render,
    batch,
    demo,
    doctor,
]


@click.group(
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="gpu-codec")
def cli() -> None:
    """Compress volumetric video: sequences of textured meshes or colored points."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Whatever the user can mend is one line on standard error."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", CodecWarning)
        warnings.showwarning = show_warning
        sys.exit(_run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return cli.main(arguments, "gpu-codec", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except click.Abort:
        return _fail("interrupted", 130)
    except CodecError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit's flush fails
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _fail(message: str, code: int = 1) -> int:
    note("error: " + " ".join(message.splitlines()))
    return code
