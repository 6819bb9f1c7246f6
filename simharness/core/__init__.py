"""What every layer shares: scans, fields, seen space, the registry and errors."""
