"""Finished results as pages, maps, figures and files. It only draws, and is private."""
