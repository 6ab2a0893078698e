"""Emulated digitizers. They share no code with the decoders that they test."""
