"""The public names, signatures and options are promises. Lines may be added here, never changed.

`python -m tests.test_api` prints the present ones.
"""

import inspect
from pathlib import Path

import gpu_codec
from gpu_codec.cli import cli

PINNED = Path(__file__).with_name("api.txt")


def parameters(name, function):
    """A line for each, with its place if it can be given by place. So a new one adds a line."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{name}({'*' if each.kind is each.KEYWORD_ONLY else place}: {each.name}{default})"


def surface():
    for name in gpu_codec.__all__:
        value = getattr(gpu_codec, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield from (f"{name} is {base.__name__}" for base in value.__bases__)
            continue
        yield from parameters(name, value)
        for member in vars(value) if inspect.isclass(value) else ():
            if member.startswith("_"):
                continue
            found = getattr(value, member)
            is_method = inspect.isfunction(found) or inspect.ismethod(found)
            yield from parameters(f"{name}.{member}", found) if is_method else [f"{name}.{member}"]
    for name, command in cli.commands.items():
        for parameter in command.params:
            yield from (f"gpu-codec {name} {option}" for option in parameter.opts)


def test_the_public_surface_is_the_pinned_one():
    pinned, present = set(PINNED.read_text().splitlines()), set(surface())
    assert pinned - present == set(), "these would break programs"
    assert present - pinned == set(), "add these to api.txt"


if __name__ == "__main__":
    print(*surface(), sep="\n")
