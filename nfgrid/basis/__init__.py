"""One-dimensional families, polyad truncation and quadratures."""
