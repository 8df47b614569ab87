"""Array types, argument checks, progress, atomic files and parallel work, for every layer."""
