"""Answering each frame in time, and within the duty limit."""
