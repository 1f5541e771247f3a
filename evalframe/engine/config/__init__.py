"""From a user's overrides to checked experiments."""
