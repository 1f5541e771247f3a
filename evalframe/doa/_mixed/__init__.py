"""A mixed-effects fit of one source on the sliding line, which learns how far to trust phases."""
