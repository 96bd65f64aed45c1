"""A form made from the fields of settings classes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import Field
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QStyle,
    QWidget,
)

from mri_kfcs.core import InputError
from mri_kfcs.io import ReadOptions

_CHECKBOX_FLAGS = {"overwrite"} | {
    name.replace("_", "-") for name, default in vars(ReadOptions()).items() if default is False
}


class PathEdit(QLineEdit):
    """A text field for a path, with a button that opens a file dialog."""

    def __init__(self, saving: bool = False) -> None:
        """Lay out the field. With `saving`, its dialog names a file to write, not one to read."""
        super().__init__()
        self._dialog = QFileDialog.getSaveFileName if saving else QFileDialog.getOpenFileName
        icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
        button = self.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
        button.triggered.connect(self._browse)

    def _browse(self) -> None:
        """Ask for a file, and keep the old text if the dialog is cancelled."""
        self.setText(self._dialog(self)[0] or self.text())


class SettingsForm:
    """An editor for each of some settings. One that is left empty means the default."""

    def __init__(self, settings: Iterable[Field[Any]]) -> None:
        self._settings = list(settings)
        self.editors: dict[str, Any] = {}
        for setting in self._settings:
            editor = _make_editor(setting)
            editor.setMinimumWidth(20)  # so that the form fits a narrow dock
            editor.setToolTip(setting.metadata["help"])
            self.editors[setting.name] = editor

    def fill(self, values: Mapping[str, Any]) -> None:
        """Show these settings, by name, in their editors. None empties one."""
        for name, value in values.items():
            editor = self.editors[name]
            if isinstance(editor, QCheckBox):
                editor.setChecked(bool(value))
            elif isinstance(editor, QComboBox):
                editor.setCurrentText(value or "")
            else:
                parts = value if isinstance(value, tuple | list) else [value]
                editor.setText(" ".join(str(part) for part in parts if part is not None))

    def values(self) -> dict[str, Any]:
        """Return the settings by name, leaving out those whose editors are empty."""
        values = {}
        for setting in self._settings:
            editor = self.editors[setting.name]
            if isinstance(editor, QCheckBox):
                values[setting.name] = editor.isChecked()
                continue
            text = editor.currentText() if isinstance(editor, QComboBox) else editor.text()
            if text.strip():
                values[setting.name] = _parse(setting, text.strip())
        return values


def _make_editor(setting: Field[Any]) -> QWidget:
    """Make the widget that suits a setting: a checkbox, a menu, or a field for text or a path."""
    if isinstance(setting.default, bool):
        return QCheckBox()
    if "choices" in setting.metadata:
        menu = QComboBox()
        if setting.default is None:
            menu.addItem("")
        menu.addItems(list(setting.metadata["choices"]))
        menu.setCurrentText(setting.default or "")
        return menu
    editor = PathEdit() if setting.metadata.get("type") is Path else QLineEdit()
    editor.setPlaceholderText("" if setting.default is None else str(setting.default))
    return editor


def _parse(setting: Field[Any], text: str) -> Any:
    """Convert typed `text` to the setting's type, or to a list if it takes several values."""
    kind = setting.metadata.get("type", type(setting.default))
    try:
        if "nargs" in setting.metadata:
            return [kind(word) for word in text.replace(",", " ").split()]
        return kind(text)
    except ValueError:
        raise InputError(f"{setting.name.replace('_', ' ')} is {text!r}; type a number") from None


def flags_to_field_names(message: str) -> str:
    """Reword a message for the form: "pass --skip-coils 1" becomes "set “skip coils” to 1"."""

    def reword(match: re.Match[str]) -> str:
        """Return the form's wording for one flag, and for any verb before it."""
        verb, flag = match.groups()
        name = f"“{flag.replace('-', ' ')}”"
        if not verb:
            return name
        return f"tick {name}" if flag in _CHECKBOX_FLAGS else f"set {name} to"

    message = re.sub(r"(pass )?(?<![\w/.-])--([a-z][a-z0-9-]*)", reword, message)
    # Where no value follows the flag, "set X to" loses its "to".
    return re.sub(r"” to(?=$|[;,.]| (?:to|or|if|with)\b)", "”", message)
