"""What ``evalframe estimate`` does once its arguments are parsed."""
