"""Numbers in messages."""

OSM_ID = r"(?:node|way|relation)/\d+"


def figure(amount: float) -> str:
    """A number for a message: six significant digits, or all those before the point."""
    return f"{amount:,.0f}" if 1e5 <= abs(amount) < 1e15 else f"{amount:,.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
