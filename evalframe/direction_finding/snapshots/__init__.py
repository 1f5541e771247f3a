"""The sources in a recording's pooled snapshots, and the signs of faulty hardware."""
