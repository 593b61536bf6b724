"""A decoder written from docs/format.md alone, to prove that the specification is complete.

It is plain Python, and shares no code with the codec. Each module follows the page of its name, and
keeps the page's names. `fields` holds the conventions that all the pages share.
"""

from .fields import MustUpgrade, Refused
from .format import Decoder, Frame, split_file

__all__ = ["Decoder", "Frame", "MustUpgrade", "Refused", "split_file"]
