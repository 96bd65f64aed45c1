"""The package's logger. The command line sends it to standard error."""

import logging

log = logging.getLogger("mri_kfcs")
