"""From a user's recording to its sources: what ``evalframe estimate`` works out."""
