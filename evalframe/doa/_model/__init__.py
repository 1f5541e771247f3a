"""Arrays, schedules and scenes, and the measurements and directions that belong to them."""
