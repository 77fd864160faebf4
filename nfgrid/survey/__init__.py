"""What does this surface need? Its minima, scans and wells, and the defaults that follow."""
