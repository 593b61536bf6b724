"""Ways to look at frames: a renderer that needs only NumPy, and a player for the browser."""

from gpu_codec.viewer.camera import Camera, View
from gpu_codec.viewer.drawing import BACKGROUND, render
from gpu_codec.viewer.gif import save_gif
from gpu_codec.viewer.server import Player

__all__ = ["BACKGROUND", "Camera", "Player", "View", "render", "save_gif"]
