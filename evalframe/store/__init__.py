"""The stored dataset: its schema, identity, writing, locking, opening and migration."""
