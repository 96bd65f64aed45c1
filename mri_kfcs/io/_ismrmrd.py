"""The ismrmrd package, imported without its side effect. All of our code takes it from here."""

import warnings

with warnings.catch_warnings():  # it would turn on every warning that the caller has filtered
    import ismrmrd as ismrmrd

ACQUISITION_HEADER = ismrmrd.hdf5.acquisition_header_dtype
