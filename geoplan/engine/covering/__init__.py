"""Reaching as much demand as possible within a travel limit."""
