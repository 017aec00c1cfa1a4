"""Errors, files, text, progress, compiling and plotting: nothing about radio."""
