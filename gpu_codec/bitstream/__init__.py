"""Packets and the .dpc file, as docs/format.md lays them out."""
