"""What a study does with a question: pose it to the engine, and cost the answer as a plan. Private."""
