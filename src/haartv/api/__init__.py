"""The public functions. They check what a caller gives, and hand it to the parts below."""
