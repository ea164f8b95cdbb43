"""Moves the rig about a target at rest, and fits a model of it to what the sensors showed."""
