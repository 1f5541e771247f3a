"""What runs on a worker: drawing trials, and calling estimators on them within a time limit."""
