"""What is said about a result: its sentences and tables, apart from how they are drawn."""
