name: mri-kfcs
display_name: mri-kfcs
categories: [Image Processing, IO, Visualization]
contributions:
  commands:
    - id: mri-kfcs.read
      title: Open a result or k-space
      python_name: mri_kfcs.viewer._reader:get_reader
    - id: mri-kfcs.heart
      title: Reconstructed heart phantom
      python_name: mri_kfcs.viewer._samples:heart
    - id: mri-kfcs.vocal_tract
      title: Reconstructed vocal-tract phantom
      python_name: mri_kfcs.viewer._samples:vocal_tract
    - id: mri-kfcs.reconstruct
      title: Reconstruct
      python_name: mri_kfcs.viewer._reconstruct:ReconstructWidget
    - id: mri-kfcs.inspect
      title: Inspect
      python_name: mri_kfcs.viewer._inspector:Inspector
  readers:
    - command: mri-kfcs.read
      filename_patterns: ["*.h5", "*.hdf5", "*.mrd", "*.mat", "*.cfl", "*.hdr", "*.npy", "*.npz", "*.dat"]
      accepts_directories: false
  sample_data:
    - command: mri-kfcs.heart
      key: heart
      display_name: Beating heart (simulated)
    - command: mri-kfcs.vocal_tract
      key: vocal-tract
      display_name: Vocal tract (simulated)
  widgets:
    - command: mri-kfcs.reconstruct
      display_name: Reconstruct
    - command: mri-kfcs.inspect
      display_name: Inspect
