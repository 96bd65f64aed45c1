"""The published algorithms and their rivals, for any matrix or PyLops operator."""
