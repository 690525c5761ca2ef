name: napari-haartv
display_name: Haar TV
visibility: public
categories: [Image Processing, IO, Visualization]
contributions:
  commands:
    - id: napari-haartv.denoise
      title: Denoise
      python_name: haartv.napari.widgets.denoise:DenoiseWidget
    - id: napari-haartv.import
      title: Import a scan
      python_name: haartv.napari.widgets.importing:ImportWidget
    - id: napari-haartv.read
      title: Open a store or a scan
      python_name: haartv.napari.reader:get_reader
    - id: napari-haartv.write
      title: Save the denoised region
      python_name: haartv.napari.writer:write_image
    - id: napari-haartv.piston
      title: Generate a piston phantom
      python_name: haartv.napari.sample:piston
  widgets:
    - command: napari-haartv.denoise
      display_name: Denoise
    - command: napari-haartv.import
      display_name: Import
  readers:
    # Plain .tif, .png and .npy files stay napari's own: a pattern for them would make napari ask
    # which reader to use for every such file. The Import widget opens them.
    - command: napari-haartv.read
      accepts_directories: true
      filename_patterns: [
        "*haartv.json", "*.haartv", "*://*.haartv/", "*://*.haartv[?]*", "*://*.haartv/[?]*",
        "*://*/haartv.json[?]*",
        "*_denoised.tif", "*_denoised.ome.tif", "*_gradient.tif", "*_gradient.ome.tif",
        "*.vgi", "*.pcr", "*.rek", "*.vol", "*.raw", "*.dat", "*rec.log",
        "*.mhd", "*.mha", "*.nrrd", "*.nhdr", "*.nii", "*.nii.gz", "*.dcm", "*.mrc",
        "*.h5", "*.hdf5", "*.nxs", "*.emd", "*.nc", "*.st", "*.ali", "*.ccp4",
        "*.txm", "*.txrm", "*.xrm", "*.isq", "*.isq;*", "*.aim", "*.aim;*", "*.am", "*.amiramesh",
        "*.ims", "*.xml", "*.n5", "*.hdr", "*.hdr.gz", "*.img", "*.img.gz", "*.info",
      ]
  writers:
    - command: napari-haartv.write
      display_name: full resolution, with voxel size
      layer_types: [image]
      filename_extensions: [
        .tif, .tiff, .ome.tif, .ome.tiff, .slices, .ome.zarr, .zarr, .mhd, .mha, .vgi, .nrrd, .h5,
        .nii, .nii.gz, .npy, .haartv,
      ]
  sample_data:
    - key: piston
      display_name: Piston phantom (CT)
      command: napari-haartv.piston
  menus:
    napari/layers/filter:
      - command: napari-haartv.denoise
    napari/file/io_utilities:
      - command: napari-haartv.import
