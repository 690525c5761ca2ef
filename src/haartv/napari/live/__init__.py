"""Layer data that is computed when napari asks for it."""
