"""Tables for papers. Each command chooses columns and a style for the one builder in the engine."""
