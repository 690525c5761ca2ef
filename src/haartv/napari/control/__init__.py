"""What the widgets do, written against the viewer model and free of Qt."""
