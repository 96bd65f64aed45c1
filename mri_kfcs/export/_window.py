"""The grey window, as DICOM and MRD's attributes state it."""

from pydicom.valuerep import format_number_as_ds

SMALLEST_WHITE = 1e-9  # below this, the window's 16 characters run out


def decimals(*values: float) -> list[str]:
    return [format_number_as_ds(float(value)) for value in values]


def window(white: float) -> list[str]:
    """Centre and width for zero to `white`. The standard takes 0.5 and 1 from them."""
    return decimals(0.5 + white / 2, 1 + white)
