"""Vertices that hold their own values, which are learnt in flight along with the decoders."""
