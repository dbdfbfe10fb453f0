"""The production fleet under faults. One number picks the book, the prices and the faults."""
