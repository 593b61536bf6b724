"""Conversions between triangle clouds and other kinds of geometry."""
