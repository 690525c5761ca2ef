name: napari-haartv
display_name: Haar TV
