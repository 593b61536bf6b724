"""`gpu-codec view`."""

import errno
import os
import sys
import threading
from contextlib import suppress

import click

import gpu_codec
from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note
from gpu_codec.cli.compare import allow_outside_option
from gpu_codec.cli.render import up_option
from gpu_codec.takes import is_clip


@click.command()
@click.argument("stream", metavar="IN.dpc")
@click.option(
    "--source",
    metavar="SOURCE",
    help="Show these frames beside it: a file, a folder, a quoted glob, or another .dpc file.",
)
@up_option
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    help="The port to listen on, at 127.0.0.1.  [default: any free one]",
)
@click.option("--no-browser", "--no-open", is_flag=True, help="Only print the page's address.")
@common.options(allow_outside_option, common.backend_option, common.limits_option)
@click.pass_context
def view(
    context: click.Context,
    stream: str,
    source: str | None,
    up: str,
    port: int,
    no_browser: bool,
    allow_outside: bool,
    backend: str,
    no_limits: bool,
) -> None:
    """Play a .dpc file in the browser, from a page that only this machine can reach."""
    from gpu_codec.viewer.server import Frames, Player

    clip = context.with_resource(common.open_seekable(stream, backend, no_limits))
    if not len(clip):
        raise click.ClickException(f"{clip.name} has no frames")
    beside: Frames | None = None
    if source and is_clip(source):
        beside = context.with_resource(common.open_seekable(source, backend, no_limits))
    elif source:
        beside = gpu_codec.read_frames(source, allow_outside=allow_outside)
    if beside is not None and len(beside) != len(clip):
        note(f"warning: {source} has {counted(len(beside), 'frame')}, and {stream} has {len(clip)}")
    try:
        player = context.with_resource(Player(clip, beside, source or "", up, port))
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise
        raise click.ClickException(f"port {port}: {error.strerror}; choose another") from None
    with suppress(KeyboardInterrupt):
        click.echo(player.url)
        note(f"Playing {stream} at that address. Press Ctrl+C to stop.")
        if not no_browser:
            _open_browser(player.url)
        player.serve_forever()


def _open_browser(url: str) -> None:
    import webbrowser

    # With no display, `webbrowser` would start a text browser in this terminal.
    if sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    else:
        note("There is no display here: forward the port with ssh -L, or use `gpu-codec render`.")
