"""Keeps each reading until a gateway has it, and sends the missing ones again."""
