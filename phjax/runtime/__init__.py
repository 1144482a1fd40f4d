"""Compiled programs, devices and threads."""
