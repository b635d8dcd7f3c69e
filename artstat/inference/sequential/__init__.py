"""A test with planned looks, which may stop early."""
