"""The HTML pages, and the summaries that notebooks show."""
