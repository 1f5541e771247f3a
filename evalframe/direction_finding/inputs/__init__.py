"""From a user's files and flags to measurements and their scene."""
