"""The design language: expressions, declarations, policies, and the `.art` text form."""
